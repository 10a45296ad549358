"""Shares out the net load that is measured now, starting from the powers that were wished for.

A deficit goes to whatever is cheapest, and a surplus to whatever values it most. A plan gives the prices. A
rule has none, and gets ranks in their place: stores first, then the grid, then the engines.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from math import inf
from typing import NamedTuple

from ems.control.sequence import GensetSequence
from ems.control.situation import Situation, Wish
from ems.planning.penalties import SPILL_MARGIN
from models.assets.engine import Engine
from models.assets.store import Store
from models.snapshot import BUS, GRID
from models.timing import HOUR_S

RECOVER_IN_S = 900.0
"""A running engine brings a store that is under its window back this fast, where it can."""
_UNDER_WINDOW = 1e-3
_NOISE_KW = 1e-9
_HELD, _EXPORT, _SIDE_EARLY, _BANK, _SIDE_LATE, _IMPORT, _ENGINE = 1e-9, 1, 2, 3, 4, 5, 6
"""A rule's ranks. A store that holds a power takes a surplus last of all."""
_TOP_UP_S = 300.0
_LATE = 1e12
"""Multiples of it order what comes after every real price."""


class Offer(NamedTuple):
    price: float
    name: str
    power_kw: float
    weight: float = 1.0
    """Its share, among offers at the same price."""


class Shares(NamedTuple):
    powers_kw: dict[str, float]
    """Into the bus, by asset."""
    curtailed_kw: float
    """Sun and wind given up by choice, though something could have taken them."""


def follows_load(sequence: GensetSequence) -> bool:
    """An engine that someone else started is theirs to govern."""
    return sequence.engine.follows_load or sequence.runs_unasked


def limits_charge(online: Sequence[GensetSequence]) -> bool:
    """Not for a run of the site's own control, which ends only once the battery is charged."""
    return any(s.engine.lever == "charge-limit" and not s.runs_unasked for s in online)


class MeritOrder:
    def __init__(
        self, wish: Wish, now: Situation, online: Sequence[GensetSequence], hidden_dc_kw: float = 0.0
    ) -> None:
        """`hidden_dc_kw` is sun behind the main store's inverter that the net load counts on, unseen."""
        self._wish, self._now, self._assets, self._online = wish, now, now.site.assets, online
        self._followers = [sequence.engine for sequence in online if follows_load(sequence)]
        self._aims_kw, self._worth = dict(wish.batteries_kw), dict(wish.worth_per_kwh)
        self._charges_flat_out = bool(self._followers) and not limits_charge(online)
        if (main := self._assets.main_store) and online:
            self._keep_to_levers(main)
        self._ranges_kw, self._clipped_kw = {}, 0.0
        for store in self._assets.stores:
            low_kw, high_kw = -now.can_take_kw(store), now.can_give_kw(store, now.cycle_s)
            high_kw = min(high_kw, now.passes_kw(store, hidden_dc_kw))
            self._ranges_kw[store] = low_kw, max(low_kw, high_kw)
            # Sun behind an inverter that can neither pass it nor store it never reaches the bus.
            self._clipped_kw += max(low_kw - high_kw, 0.0)
        self._export_kw = now.site.grid.max_export_kw if now.site.grid and now.flows.grid_up else 0.0
        powers_kw = self._powers_kw = {
            store.name: _clip(self._aims_kw.get(store.name, 0.0), *range_kw)
            for store, range_kw in self._ranges_kw.items()
        }
        for engine in (sequence.engine for sequence in online):
            powers_kw[engine.name] = _clip(
                wish.gensets_kw.get(engine.name, 0.0), engine.min_kw, engine.rated_kw
            )
        powers_kw[GRID], powers_kw[BUS] = _clip(wish.grid_kw, -self._export_kw, now.import_kw), 0.0
        if self._followers:
            powers_kw[GRID] = 0.0
        elif self._assets.main_is_passive:
            # The only way to order power from the grid is to have another store take it.
            is_taken = any(powers_kw[store.name] < 0 for store in self._assets.side_stores)
            powers_kw[GRID] = max(powers_kw[GRID], 0.0) * is_taken

    def shares(self, net_kw: float) -> Shares:
        powers_kw = self._powers_kw
        missing_kw = net_kw + self._clipped_kw - sum(powers_kw.values())
        sign = 1 if missing_kw > 0 else -1
        offers = [o for o in (self._to_give() if sign > 0 else self._to_take()) if o.power_kw > _NOISE_KW]
        offers.sort(key=lambda offer: sign * offer.price)
        left_kw = abs(missing_kw)
        for _, tied in groupby(offers, key=lambda offer: offer.price):
            if left_kw <= _NOISE_KW:
                break
            for name, power_kw in _spread(list(tied), left_kw):
                powers_kw[name] += sign * power_kw
                left_kw -= power_kw
        return Shares(powers_kw, -powers_kw[BUS] if offers and offers[-1].name != BUS else 0.0)

    def _keep_to_levers(self, main: Store) -> None:
        """An engine with no setpoint carries the load, and the charger too unless that can be limited."""
        aim_kw = self._aims_kw.get(main.name, inf)
        if self._charges_flat_out:
            self._aims_kw = (
                {store.name: -inf for store in self._assets.bank} | self._aims_kw | {main.name: -inf}
            )
        elif (back_kw := recovery_kw(self._now, main)) < inf:
            self._worth.pop(main.name, None)
            self._aims_kw = {s.name: 0.0 for s in self._assets.stores} | self._aims_kw
            self._aims_kw[main.name] = min(aim_kw, back_kw)
        elif self._followers and 0 < aim_kw < inf:
            self._aims_kw[main.name] = 0.0

    def _store_prices(self, store: Store, giving: bool) -> tuple[float, float]:
        """Per kWh on the bus, while it charges and while it discharges."""
        in_bank = store in self._assets.bank
        if (worth := self._worth.get(store.name)) is None:
            if store.name in self._aims_kw or (not in_bank and self._aims_kw):
                return (_LATE, 2 * _LATE) if giving else (_HELD, 2 * _HELD)
            # A side store is slow, so it must start to give while the bank still has something.
            waits = (
                giving and self._now.usable_kwh(self._assets.bank[0]) > self._assets.bank[0].window_kwh / 2
            )
            rank = _BANK if in_bank else _SIDE_LATE if waits else _SIDE_EARLY
            return rank, rank
        # The bank's members ask the same, so that they share.
        priced = self._assets.bank[0] if in_bank else store
        taking, discharging = priced.wear_per_kwh(
            self._now.state.stores[priced.name].soc, self._powers_kw[priced.name]
        )
        per_kwh = worth[0] if giving else worth[1]
        charging = per_kwh * priced.stored_per_kwh - taking
        return charging, max(per_kwh * priced.drawn_per_kwh + discharging, charging)

    def _engine_offers(self, engine: Engine, giving: bool) -> Iterator[Offer]:
        """Its marginal cost, made to rise from where it stands so that pieces are taken in turn."""
        power_kw, price = self._powers_kw[engine.name], -inf if giving else inf
        for piece in engine.cost_pieces if giving else reversed(engine.cost_pieces):
            room_kw = (
                piece.high - max(piece.low, power_kw) if giving else min(piece.high, power_kw) - piece.low
            )
            if room_kw > _NOISE_KW:
                price = (max if giving else min)(price, piece.slope) if self._wish.tariff else _ENGINE
                yield Offer(price, engine.name, room_kw, room_kw)

    def _to_give(self) -> list[Offer]:
        wish, now, powers_kw, main = self._wish, self._now, self._powers_kw, self._assets.main_store
        offers = [offer for sequence in self._online for offer in self._engine_offers(sequence.engine, True)]
        # Each of these moves only once the one before it can do no more: the followers, the store, the grid.
        after = max((o.price for o in offers if any(o.name == e.name for e in self._followers)), default=-inf)
        # A charger that takes all it can gets only what the engines have left, and nothing from other stores.
        charger = _above(after) if self._charges_flat_out and main and main.name in self._worth else -inf
        for store, (_, high_kw) in self._ranges_kw.items():
            (charging, discharging), power_kw = self._store_prices(store, True), powers_kw[store.name]
            if charger > -inf:
                charging = charger if store is main else max(charging, _above(charger))
                discharging = max(discharging, _above(charger))
            if store is main:
                discharging = max(discharging, _above(after))
                after = discharging if self._followers or self._assets.main_is_passive else -inf
            elif store in self._assets.last_resorts:
                discharging = 5 * _LATE
            last_kw = now.can_give_kw(store, now.cycle_s, keep_reserve=False) - high_kw
            offers.append(Offer(charging, store.name, min(high_kw, 0.0) - power_kw, -power_kw))
            offers.append(Offer(discharging, store.name, high_kw - max(power_kw, 0.0), now.usable_kwh(store)))
            offers.append(Offer(4 * _LATE, store.name, last_kw))
        offers += [
            Offer(3 * _LATE, s.engine.name, s.engine.peak_kw - s.engine.rated_kw)
            for s in self._online
            if not follows_load(s)
        ]
        buy, sell = wish.tariff or (_IMPORT, _EXPORT)
        buy, grid_kw = max(buy, _above(after)), powers_kw[GRID]
        cap_kw = _clip(wish.import_cap_kw, max(grid_kw, 0.0), now.import_kw)
        peak = now.site.tariff.grid.demand_charge_per_kw * HOUR_S / now.site.tariff.intervals.step_s
        offers.append(Offer(min(sell, buy), GRID, -grid_kw))
        offers.append(Offer(buy, GRID, cap_kw - max(grid_kw, 0.0)))
        return [*offers, Offer(buy + peak, GRID, now.import_kw - cap_kw)]

    def _to_take(self) -> list[Offer]:
        wish, now, powers_kw = self._wish, self._now, self._powers_kw
        offers = [offer for sequence in self._online for offer in self._engine_offers(sequence.engine, False)]
        offers += [Offer(-_LATE, engine.name, engine.min_kw, engine.min_kw) for engine in self._followers]
        buy, sell = wish.tariff or (_IMPORT, _EXPORT)
        spill = -now.site.prices.spill_per_kwh - SPILL_MARGIN * self._assets.usual_per_kwh
        for store, (low_kw, _) in self._ranges_kw.items():
            (charging, discharging), power_kw = self._store_prices(store, False), powers_kw[store.name]
            room_kwh = store.max_kwh - now.state.stores[store.name].soc * store.capacity_kwh
            if not now.flows.grid_up:
                # No price empties a store in place of the sun: it may hold less than we think.
                discharging = max(discharging, _above(spill))
            offers.append(Offer(discharging, store.name, power_kw, power_kw))
            # Only the main store must take what nothing else will. Beside the others the sun can be let go.
            if charging >= spill or store is self._assets.main_store:
                room_kw = min(power_kw, 0.0) - low_kw
                # A top-up of a few seconds must not take the sun from a store that then has to find it again.
                steady_kw = max(room_kwh, 0.0) * HOUR_S / _TOP_UP_S / store.stored_per_kwh
                first_kw = min(room_kw, steady_kw) if len(self._ranges_kw) > 1 else room_kw
                offers.append(Offer(charging, store.name, first_kw, room_kwh))
                offers.append(Offer(min(charging, _above(spill)), store.name, room_kw - first_kw, room_kwh))
            if store is self._assets.main_store and self._assets.main_is_passive:
                sell = min(sell, -_above(-charging))
        offers.append(Offer(buy, GRID, powers_kw[GRID]))
        offers.append(Offer(min(sell, buy), GRID, self._export_kw + min(powers_kw[GRID], 0.0)))
        limitable_kw = sum(
            now.flows.likely_kw(source) for source in self._assets.sources if source.takes_limit
        )
        return [*offers, Offer(-2 * _LATE if self._followers else spill, BUS, limitable_kw)]


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _above(price: float) -> float:
    return price + 1e-9 * (1 + abs(price)) if price > -inf else price


def _spread(tied: list[Offer], power_kw: float) -> Iterator[tuple[str, float]]:
    """By weight, with what one cannot take going to the others."""
    weights = [max(offer.weight, _NOISE_KW) for offer in tied]
    total = sum(weights)
    for offer, weight in sorted(zip(tied, weights, strict=True), key=lambda pair: pair[0].power_kw / pair[1]):
        taken_kw = min(offer.power_kw, power_kw * weight / max(total, weight))
        power_kw, total = power_kw - taken_kw, total - weight
        yield offer.name, taken_kw


def recovery_kw(now: Situation, main: Store) -> float:
    """The most that it may give: infinite within its window, and a charge when it is under that."""
    if now.soc > main.battery.min_soc - _UNDER_WINDOW:
        return inf
    missing_kwh = (main.battery.min_soc + _UNDER_WINDOW - now.soc) * main.capacity_kwh
    return -max(missing_kwh * HOUR_S / max(RECOVER_IN_S, now.cycle_s), 0.1 * main.battery.max_charge_kw)
