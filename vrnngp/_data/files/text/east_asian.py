"""Tell the Chinese, Japanese and Korean code pages apart, from as little as a header.

The same bytes are often valid in several. But each page keeps its everyday characters in a block
of their own, and text read with the wrong page falls outside that block.
"""

import math
import re
from typing import NamedTuple


class _Block(NamedTuple):
    first: int
    last: int
    lowest_trail: int  # of the second byte
    chance: float  # of any one of its characters, in ordinary text


_EVERYDAY = {
    "gb18030": (_Block(0xB0A1, 0xD7F9, 0xA1, 0.9 / 3755), _Block(0xA1A1, 0xA3FE, 0xA1, 0.1 / 282)),
    "cp932": (_Block(0x889F, 0x9872, 0x40, 0.5 / 2965), _Block(0x8140, 0x8396, 0x40, 0.5 / 400)),
    "cp949": (_Block(0xB0A1, 0xC8FE, 0xA1, 0.2 / 2350), _Block(0xA1A1, 0xA3FE, 0xA1, 0.02 / 282)),
    "cp950": (_Block(0xA440, 0xC67E, 0x40, 0.9 / 5401), _Block(0xA140, 0xA2FE, 0x40, 0.05 / 314)),
}
# Hangul's block lies inside the Chinese one, so its frequent syllables have to be known as well.
_FREQUENT_HANGUL = frozenset(
    "가각간감값강개거건검게격결경계고곡공과관광교구국군권규균그극근금급기길김나난날남내너넓년노농높"
    "누는능니다단달담당대더데도독동두드득등디라락란람래량러력연령로록료루류률르른를름리린림마만말망"
    "매면명모목무문물미민밀바박반발방배백번범법변별병보복본부북분불비사산상색생서석선설성세소속손수"
    "순술스습승시식신실심아안압액야약양어업에여역열염영예오온와요용우운울원월위유육율으은을음응의이"
    "익인일임입자작장재저적전점정제조종주준중증지직진질집짜차착참창처천철청체초총최추축출충측치층코"
    "크키타탄태터토통투트특파판편평포표품풍프피하학한할함합항해행험현혈형호화확환활황회효후흡"
)
# Likewise the frequent Chinese characters of the part that the two blocks share.
_FREQUENT_HANZI = frozenset(
    "安按案班板半包保报被备本比笔编变标表别病并波不部步材采参操测层差产长常场厂超车成程城称乘持出初除"
    "储处传次存错大代带单当导到道得的等低底地第点电店调定订东动度段对多额儿二发法反返范方房放非费分份"
    "粉风峰否服符负附复副该概干感高格个各根更工公功供共构购股固故关观管光规国果过海含耗号合和河很恒后"
    "户花化话环换回会混活获或机基积及级极即计记技际绩加家价间检减件建键降交角较教接结节界金进浸近经精"
    "径净静据距聚均卡开抗考科可客空孔口库块宽来劳类离理里力利例粒历连联量料列裂林龄零领流路率绿轮论码"
    "满每美门密面民名明模末母目内男能年浓女排判配批皮片偏频品平评期其起气器企前强切情求区取全缺燃热人日"
)
_RARE, _HALF_WIDTH_KANA = 1e-7, 1e-3
_CHINESE_LOG_ODDS = 1.0  # settles near ties for the page that most people use
# A lone character against a Latin letter is what "°C" or "größe" becomes.
_LATIN_ACCIDENT = re.compile(r"(?<=[A-Za-z])[^\0-\x7f](?![^\0-\x7f])|(?<![^\0-\x7f]).(?=[A-Za-z])")


def east_asian_pages(sample: bytes) -> list[str]:
    """The pages in which the sample is ordinary text, likeliest first."""
    scores = {}
    for page in _EVERYDAY:
        try:
            text = sample.decode(page)
        except UnicodeError:
            continue
        chances = {c: _chance(c, page) for c in dict.fromkeys(text) if not c.isascii()}
        telling = [c for c in chances if len(c.encode(page)) > 1]
        everyday = [c for c in telling if chances[c] > _RARE]
        if len(everyday) >= 0.75 * len(telling) and _has_words(text, set(everyday), page):
            scores[page] = sum(math.log(chances[c]) for c in text if c in chances)
            scores[page] += _CHINESE_LOG_ODDS * (page == "gb18030")
    return sorted(scores, key=lambda page: -scores[page])


def _chance(character: str, page: str) -> float:
    code = int.from_bytes(character.encode(page))
    if code < 0x100:
        return _HALF_WIDTH_KANA
    if page == "cp949" and character in _FREQUENT_HANGUL:
        return 0.7 / len(_FREQUENT_HANGUL)
    if page == "gb18030" and character in _FREQUENT_HANZI:
        return 0.5 / len(_FREQUENT_HANZI)
    for block in _EVERYDAY[page]:
        if block.first <= code <= block.last and code & 0xFF >= block.lowest_trail:
            return block.chance
    return _RARE


def _has_words(text: str, everyday: set[str], page: str) -> bool:
    """Whether two everyday characters stand together, or one that Latin text would not give."""
    return any(
        (len(run) > 1 and everyday.issuperset(run[:2]))
        or (run in everyday and min(run.encode(page)) > 127)
        for run in re.findall(r"[^\0-\x7f]+", _LATIN_ACCIDENT.sub(" ", text))
    )
