"""Finds the battery that a command is about, by the name of a battery model or of a site."""

from drivers.shipped import shipped
from drivers.tomlfile import find, load, load_site, parse_table, read_text
from ems.battery.usage_log import Subject
from models.cells import Cells
from models.electrical.bank import Bank
from models.electrical.battery_model import BatteryModel
from models.errors import InputError


def load_model(name: str) -> BatteryModel:
    return load(find("batteries", name), BatteryModel)


def load_subject(
    name: str,
    series: int | None,
    capacity_ah: float | None,
    model_name: str | None = None,
    battery_name: str | None = None,
) -> Subject:
    """The flags outrank what a site says of its cells."""
    if not _is_site(name):
        if model_name or battery_name:
            raise InputError(f"--model and --battery go with a site, and {name} is a battery model")
        bank = Bank.sized(load_model(name), series or 1, capacity_ah)
        return Subject(bank.model.name, bank.capacity_kwh, bank)
    site = load_site(name)
    battery = next((each for each in site.batteries if battery_name in (None, each.name)), None)
    if battery is None:
        names = ", ".join(each.name for each in site.batteries) or "none"
        raise InputError(f"{name}: there is no such battery; its batteries are: {names}")
    cells = Cells(model=load_model(model_name)) if model_name else battery.cells
    if cells:
        cells = cells.replace(series=series or cells.series, capacity_ah=capacity_ah or cells.capacity_ah)
    site_bank = cells.bank(battery.capacity_kwh) if cells else None
    return Subject(site.name, battery.capacity_kwh, site_bank, battery, site.log, site.timezone)


def _is_site(name: str) -> bool:
    if name in shipped("sites"):
        return True
    path = find("batteries", name)
    return "battery" in parse_table(read_text(path), str(path))
