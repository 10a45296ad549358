"""Groups registers into as few requests as a device allows."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from models.registers import Register, RegisterTable, exponent_of


class Batch(NamedTuple):
    unit: int
    table: RegisterTable
    span: range
    registers: tuple[Register, ...]

    def decode(self, words: Sequence[int]) -> dict[Register, float]:
        values, start = {}, self.span.start
        for register in self.registers:
            addresses = register.addresses
            values[register] = register.decode(words[addresses.start - start : addresses.stop - start])
            if register.exponent_address is not None:
                values[register] *= 10.0 ** exponent_of(words[register.exponent_address - start])
        return values

    def split(self) -> list["Batch"]:
        return [Batch(self.unit, self.table, register.span, (register,)) for register in self.registers]


def plan_batches(registers: Iterable[Register], max_registers: int, max_gap: int) -> list[Batch]:
    batches: list[Batch] = []
    for register in sorted(registers, key=lambda one: (one.unit, one.table, one.span.start)):
        span = register.span
        if batches and (last := batches[-1])[:2] == register[:2]:
            joined = range(last.span.start, max(last.span.stop, span.stop))
            if span.start - last.span.stop <= max_gap and len(joined) <= max_registers:
                batches[-1] = last._replace(span=joined, registers=(*last.registers, register))
                continue
        batches.append(Batch(register.unit, register.table, span, (register,)))
    return batches
