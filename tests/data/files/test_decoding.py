"""Code pages, told from no more than a header."""

import pytest

from tests.data.files.reading import read_noted

HEADERS = {
    "gbk": ["温度,压力,产量", "年龄,性别", "浓度(mg/L),pH值", "编号,y", "身高,体重", "x,价格"],
    "cp932": ["温度,圧力,収率", "年齢,性別", "サンプル,濃度", "身長,体重", "x,価格", "ｻﾝﾌﾟﾙ,重量"],
    "cp949": ["온도,압력,수율", "나이,성별", "키,몸무게", "x,가격"],
    "cp950": ["溫度,壓力,產量", "年齡,性別", "身高,體重"],
    "cp1250": ["teplota,výška,šířka", "wiek,płeć,masa ciała", "hőmérséklet,idő", "čas,T °C"],
    "cp1254": ["s\u0131cakl\u0131k,verim", "yaş,boy", "şehir,nüfus"],
    "cp1251": ["температура,давление", "длина,ширина,цвет"],
    "cp1252": ["T (°C),µg/m³", "größe,höhe", "GRÖßE,x", "año,preço", "été,x", "Preis €,m²", "°,±"],
}
HEADERS["cp1252"] += ["dose µg,y", "µmol/L,°F,m³/h", "crème,problème", "Århus,Tromsø"]


@pytest.mark.parametrize(
    ("page", "header"), [(page, header) for page in HEADERS for header in HEADERS[page]]
)
def test_a_header_is_enough(page, header):
    names = header.split(",")
    text = header + ("\n" + ",".join(["1.5"] * len(names))) * 20
    table, notes = read_noted(text.encode(page))
    assert table.columns.tolist() == names
    assert "`encoding`" in notes


@pytest.mark.parametrize(("page", "levels"), [("gbk", "男女"), ("cp932", "男女")])
def test_labels_of_one_character_are_enough(page, levels):
    text = "sex,y\n" + "".join(f"{level},1\n" for level in levels * 5)
    assert read_noted(text.encode(page))[0]["sex"].tolist() == list(levels * 5)


@pytest.mark.parametrize(
    ("page", "towns"), [("cp1250", "Łódź Kraków Gdańsk"), ("cp1254", "İzmir Muğla Eskişehir")]
)
def test_labels_far_down_a_table_of_numbers_are_found(page, towns):
    text = "site,y\n" + "Graz,1.25\n" * 30_000 + "".join(f"{town},2\n" for town in towns.split())
    assert read_noted(text.encode(page))[0]["site"].tolist()[-3:] == towns.split()


def test_a_second_byte_that_looks_like_a_delimiter_is_not_one():
    assert "ポ".encode("cp932").endswith(b"|")
    assert list(read_noted("ポンプ|温度\n1|2\n".encode("cp932"))[0]) == ["ポンプ", "温度"]


def test_a_given_encoding_is_not_questioned():
    table, notes = read_noted("温度,y\n1,2\n".encode("euc_jp"), encoding="euc_jp")
    assert (table.columns[0], notes) == ("温度", "")
