"""A small site around any shipped profile, whose controller dies and stays dead."""

import copy
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from drivers.shipped import shipped
from drivers.tomlfile import load
from ems.control.sequence import Phase
from ems.daemon.daemon import Daemon
from ems.daemon.process.pace import Lockstep
from ems.dead_man import if_computer_dies
from models.profile import Profile
from models.snapshot import Commands
from sim.plant import SimulatedPlant
from sim.synthetic import synthetic_conditions
from sim.wire.sunspec_map import SMA_UNIT
from tests.daemon_rig import START_S
from tests.device_rig import device, in_lockstep, site_of
from tests.support import free_port

DAY_S, CYCLE_S, DEAD_STEP_S = 86400, 15, 120
FLOOR_KW = 10
NAMES = {"genset": "diesel"}


class Route(NamedTuple):
    profile: str
    link: str
    unit: int | None = None

    def __str__(self):
        return "-".join(str(part) for part in self if part)


@cache
def profile_of(name):
    return load(shipped("devices")[name], Profile)


def _roles(profile):
    """One role for each order that it takes, and whatever it reads of the genset and the battery."""
    takers = {}
    for order in profile.orders:
        takers.setdefault((profile.kind_of(order.role), order.quantity), order.role)
    # The first relay of a GX starts the genset, and its second cannot work a pump as well.
    if "relay_2" in profile.role_names:
        takers["load", "connect"] = "relay_2"
        del takers["pump", "run"]
    roles = {role: kind for (kind, _), role in takers.items() if kind not in ("wind", "flexible")}
    return roles | {kind: kind for kind in ("genset", "battery") if kind in profile.role_names}


ROUTES = [
    Route(name, link)
    for name in shipped("devices")
    for link, speaks in (("tcp", profile_of(name).speaks_modbus), ("mqtt", profile_of(name).topics))
    if speaks and _roles(profile_of(name))
] + [Route("sunspec", "tcp", SMA_UNIT)]


LIMITING_ROUTES = [
    route
    for route in ROUTES
    if any(order.label == "pv.limit_kw" for order in profile_of(route.profile).orders)
]


def site_around(route, broker_port, on_grid=False, confirms=True, accepts=False, pv_kw=12, version=1):
    """It uses every lever that the profile has. A `simulator` device does what the profile cannot.

    The tank is enough for a day under the site's own control, but not for a day of running. Under
    version 1 a start is given whether it is accepted or not.
    """
    profile = profile_of(route.profile)
    roles = {role: kind for role, kind in _roles(profile).items() if on_grid or kind != "grid"}
    orders = [order for order in profile.orders if order.role in roles]
    takes = {(roles[order.role], order.quantity) for order in orders}

    def flag(*lever):
        return str(lever in takes).lower()

    holds_grid = on_grid and takes & {("battery", "setpoint_kw"), ("grid", "setpoint_kw")}
    genset_lever = "charge-limit" if ("battery", "charge_limit_kw") in takes else "start-stop"
    tables = [
        f"typical_kw = 11\nhas_relay = {flag('load', 'connect')}\n",
        "[location]\nlatitude_deg = -20\nlongitude_deg = 0\n[planning]\ncontroller = 'load-following'\n",
        f"[[genset]]\nname = 'diesel'\nfuel_curve = [[8, 6], [35, 11]]\nlever = '{genset_lever}'\n",
        "[[battery]]\ncapacity_kwh = 40\nmin_soc = 0.25\nmax_charge_kw = 20\nmax_discharge_kw = 30\n",
        f"lever = '{'setpoint' if holds_grid else 'none'}'\n",
        f"[[pv]]\nrated_kw = {pv_kw}\ntakes_limit = {flag('pv', 'limit_kw')}\n",
        "[[pump]]\npower_kw = 1\nflow_l_per_h = 2000\nmax_l = 3000\ntypical_use_l_per_h = 300\n",
        f"has_relay = {flag('pump', 'run')}\n[fuel_tank]\ncapacity_l = 125\n",
        "[grid]\nmax_import_kw = 40\n" * on_grid,
    ]
    settings = {"link": route.link} | ({"unit": route.unit} if route.unit else {})
    if route.link == "mqtt":
        tables.append(f"[mqtt]\nport = {broker_port}\n")
        settings["parameters"] = {name: "c0ffee" for name, usual in profile.parameters.items() if not usual}
    else:
        settings["port"] = free_port()
    unreadable = [one.name for one in profile.preconditions if not one.is_flag]
    settings["confirmed"] = [*unreadable, "own_start"] * confirms
    settings["accept_risk"] = [order.label for order in orders] * accepts
    assets = {role: NAMES.get(kind, kind) for role, kind in roles.items()}
    tables.append(device(route.profile, assets, name="tested", **settings))
    others = ("genset", "battery", "pv", "load", "pump", "fuel", "bus", "grid")
    left = {kind: NAMES.get(kind, kind) for kind in others if on_grid or kind != "grid"}
    starts = ("genset", "run") in takes
    skip = [order.label for order in profile_of("simulator").orders if starts or order.label != "genset.run"]
    rest = device("simulator", left, name="rest", port=free_port(), skip=skip, accept_risk=[])
    return site_of(*tables, rest, version=version)


def phases_of(route):
    """Without an order for its breaker, a genset cools down by itself, while we count it as stopping."""
    has_breaker = any(order.label == "genset.connect" for order in profile_of(route.profile).orders)
    return [phase for phase in Phase if has_breaker or phase is not Phase.COOLING]


def check_says(site, plant):
    """What `ems check --live` would."""
    return if_computer_dies(site, plant.safeguards(), plant.read().value("battery", "auto_start_armed"))


class Aftermath(NamedTuple):
    lost_kwh: float
    own_lost_kwh: float
    """Had every order been released at the moment of death."""
    lost_with_fuel_kwh: float
    charged_kw: float
    """The most that the battery took, once any timers had run out."""
    left: dict
    """Orders still in force."""
    says_safe: bool
    """What `ems check` says of a start."""


def _live_out_the_day(advance, plant):
    lost_kwh = lost_with_fuel_kwh = charged_kw = 0.0
    died_s = plant.time_s
    for seconds in [CYCLE_S] * 16 + [DEAD_STEP_S] * (DAY_S // DEAD_STEP_S):
        advance(seconds)
        unserved_kwh = plant.latest["bus", "unserved_kw"] * seconds / 3600
        lost_kwh, lost_with_fuel_kwh = (
            lost_kwh + unserved_kwh,
            lost_with_fuel_kwh + unserved_kwh * (plant.fuel_l > 0),
        )
        charged_kw = max(charged_kw, -plant.latest["battery", "power_kw"] * (plant.time_s - died_s > 600))
    return lost_kwh, lost_with_fuel_kwh, charged_kw


def _run_until(phase, site, plant, folder):
    pace = Lockstep(plant, CYCLE_S)
    daemon = Daemon(site, plant, pace, folder, None)
    sequence, has_run = daemon.controller.sequences[0], False
    daemon.operator.submit({"action": "run", "minutes": 30})
    for _ in range(100):
        daemon.cycle(CYCLE_S)
        # What this cycle ordered reaches the devices, and nothing after it.
        if sequence.phase is phase and (has_run or phase is not Phase.STOPPED):
            plant.tick(0)
            return daemon
        if sequence.phase is Phase.LOADED and not has_run:
            has_run = True
            daemon.operator.submit({"action": "stop", "minutes": 30})
        pace.wait(daemon)
    raise AssertionError(f"the genset never came to be {phase}")


def killed_in(phase, route, broker_port, confirms=True):
    """The real daemon runs the genset over real sockets, and is never heard from again."""
    site = site_around(route, broker_port, confirms=confirms)
    simulated = SimulatedPlant(site, synthetic_conditions(site, START_S, 1.1), soc=0.33)
    with TemporaryDirectory() as folder, in_lockstep(site, simulated) as (simulator, plant):
        daemon = _run_until(phase, site, plant, Path(folder))
        says_safe = next(one.safe for one in check_says(site, plant).outcomes if one.order == "diesel.run")
        plant.read_only = True
        held = dict(simulator.orders)
        daemon.close()
        assert simulator.orders == held, "a dead daemon has written"
        own = copy.deepcopy(simulated, {id(site): site})
        own.write(Commands())

        def advance(seconds):
            """The devices matter only while an order has yet to lapse."""
            is_timed = any(one.next_lapse_s < float("inf") for one in simulator.stand_ins.values())
            (simulator if is_timed else simulated).advance(seconds)

        lost_kwh, with_fuel_kwh, charged_kw = _live_out_the_day(advance, simulated)
        own_lost_kwh = _live_out_the_day(own.advance, own)[0]
        return Aftermath(lost_kwh, own_lost_kwh, with_fuel_kwh, charged_kw, dict(simulator.orders), says_safe)


def lost_with_nothing_accepted_kwh(route, broker_port):
    """Under version 2. The daemon is killed ten minutes after it is told to start the genset."""
    site = site_around(route, broker_port, confirms=False, version=2)
    simulated = SimulatedPlant(site, synthetic_conditions(site, START_S, 1.1), soc=0.4)
    with TemporaryDirectory() as folder, in_lockstep(site, simulated) as (simulator, plant):
        pace = Lockstep(plant, CYCLE_S)
        daemon = Daemon(site, plant, pace, Path(folder), None)
        daemon.operator.submit({"action": "run", "minutes": 30})
        while pace.time_s() < START_S + 600:
            daemon.cycle(CYCLE_S)
            pace.wait(daemon)
        assert check_says(site, plant).safe
        plant.read_only = True
        daemon.close()
        return _live_out_the_day(simulator.advance, simulated)[0]


def killed_at_noon(route, broker_port):
    """While only our limit keeps the sun from the engine. Whether it trips, and whether check warned."""
    site = site_around(route, broker_port, pv_kw=80)
    simulated = SimulatedPlant(site, synthetic_conditions(site, START_S + DAY_S / 2, 0.1), soc=0.5)
    simulated.faults.extra_available_kw["pv"] = 60
    with TemporaryDirectory() as folder, in_lockstep(site, simulated) as (simulator, plant):
        daemon = _run_until(Phase.LOADED, site, plant, Path(folder))
        assert ("pv", "limit_kw") in simulator.orders
        warned, plant.read_only = bool(check_says(site, plant).motored), True
        daemon.close()
        for _ in range(40):
            simulator.advance(CYCLE_S)
        return simulated.engines[0].tripped_s > 0, warned


def complaints(aftermath):
    """Load may be lost only to a start that emptied the tank, and `ems check` must have warned of it."""
    found = []
    if aftermath.own_lost_kwh > 0.01:
        found.append("the site's own control loses load, so nothing can be judged")
    if aftermath.lost_with_fuel_kwh > 0.01:
        found.append("load is lost while there is fuel")
    if aftermath.lost_kwh > 0.01 and aftermath.says_safe:
        found.append("load is lost, and `ems check` called a start safe")
    if aftermath.charged_kw < 0.95 * FLOOR_KW:
        found.append("the battery cannot charge")
    return found
