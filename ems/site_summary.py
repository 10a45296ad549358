"""What `ems check` says about a valid site."""

from ems.control.recipes import RECIPES
from ems.forecast import FORECASTERS
from ems.report.blocks import Cell, Table
from models.errors import InputError
from models.genset import LIGHT_LOAD_SHARE
from models.site import Site


def require_known_names(site: Site, label: str) -> None:
    """The schema cannot know these, as programs may add their own."""
    for key, known in (("controller", RECIPES), ("forecast", FORECASTERS)):
        if (name := getattr(site.planning, key)) not in known:
            raise InputError(
                f"{label}: planning.{key}: a site cannot run on {name!r}; use one of {', '.join(known)}"
            )


def assets_table(site: Site) -> Table:
    rows: list[list[Cell]] = []
    rows += [[g.name, "genset", f"{g.min_kw:g} to {g.rated_kw:g} kW", g.lever] for g in site.gensets]
    for battery in site.batteries:
        size = f"{battery.capacity_kwh:g} kWh, {battery.min_soc:.0%} to {battery.max_soc:.0%}"
        rows.append([battery.name, "battery", f"{size}, ageing: {battery.ageing.model}", battery.lever])
    for source in site.renewables:
        lever = "limit" if source.takes_limit else "none"
        rows.append([source.name, site.asset_kinds[source.name], f"{source.rated_kw:g} kW", lever])
    for load in site.loads:
        levers = ["relay"] * load.has_relay + ["shift"] * bool(load.shift)
        size = f"about {load.typical_kw:g} kW" if load.typical_kw else ""
        rows.append([load.name, "load", size, ", ".join(levers) or "none"])
    rows += [[p.name, "pump", f"{p.power_kw:g} kW", "relay" if p.has_relay else "none"] for p in site.pumps]
    if site.grid:
        rows.append(
            ["grid", "grid", f"{site.grid.max_import_kw:g} kW in, {site.grid.max_export_kw:g} out", "none"]
        )
    return Table(site.name, ["Asset", "Kind", "Size", "Lever"], rows)


def advice(site: Site) -> list[str]:
    """What is allowed, but probably unwise."""
    said = []
    for genset in site.gensets:
        if genset.min_kw < LIGHT_LOAD_SHARE * genset.rated_kw * 0.99:
            said.append(f"{genset.name} may run under {LIGHT_LOAD_SHARE:.0%} load, which soots an engine")
        if site.prices.unserved_per_kwh < site.prices.fuel_per_l * genset.fuel_curve[-1][1] / genset.rated_kw:
            said.append(
                f"prices.unserved_per_kwh is below what {genset.name} costs, which flatters lost load"
            )
    for battery in site.batteries:
        if battery.ageing.model != "none" and not battery.replacement_cost:
            said.append(f"{battery.name} has an ageing model but no replacement_cost, so its wear is free")
    if site.gensets and site.batteries and not site.grid and not site.reserve:
        said.append("there is no [reserve], so nothing bridges a genset that fails to start")
    if site.simulation.ideal or site.simulation.setpoints_fixed_ahead:
        said.append(
            "[simulation] makes simulated results kinder than a real plant; it has no effect on a real one"
        )
    return said
