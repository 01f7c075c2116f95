"""Proposals, one to a file, for `metropolis`. MOVES holds those on the active set."""

from vrnngp._sampler.moves.add_remove import add_remove
from vrnngp._sampler.moves.jump import jump
from vrnngp._sampler.moves.new_range import new_range
from vrnngp._sampler.moves.pair import pair
from vrnngp._sampler.moves.proposal import Move
from vrnngp._sampler.moves.straight import straight
from vrnngp._sampler.moves.swap import swap

MOVES: dict[str, Move] = {
    "add_remove": add_remove,
    "swap": swap,
    "pair": pair,
    "jump": jump,
    "straight": straight,
    "new_range": new_range,
}
