// The diagram of where power flows.

import { h, icon } from "./dom.js";
import { assetName, gensetState } from "./plant.js";
import { amount, duration, t } from "./words.js";

const SOURCES = ["pv", "wind", "genset", "grid"];
const USERS = ["battery", "load", "pump", "flexible", "standby"];
const IDLE_KW = 0.05;
const MOST_IN_A_ROW = 4;

export const qualityName = (quality) =>
  ({ stale: t("stale"), missing: t("no reading"), implausible: t("implausible") })[quality];

// Power into the bus, and how far it can be trusted.
function powerOf({ name, kind, rated_kw }, cycle) {
  const meter = cycle.readings[`${name}.power_kw`];
  const byContact = kind === "pump" || (kind === "flexible" && (!meter || meter.quality === "missing"));
  const reading = byContact ? cycle.readings[`${name}.running`] : meter;
  if (kind === "flexible" && !reading)
    return { into_kw: -rated_kw * cycle.flexible[name].running, remark: t("estimated") };
  if (kind === "load" && !reading) return { into_kw: -cycle.demand_kw[name], remark: t("estimated") };
  const { value = null, quality = "missing", age_s } = reading ?? {};
  const factor = byContact ? -rated_kw : ({ load: -1, flexible: -1 }[kind] ?? 1);
  const into_kw = value === null || quality === "implausible" ? null : value * factor;
  const doubt =
    quality === "stale" && age_s ? `${qualityName(quality)} · ${duration(age_s)}` : qualityName(quality);
  return { into_kw, doubt };
}

function activity({ name, kind }, into_kw, cycle) {
  const direction = Math.abs(into_kw) < IDLE_KW ? 0 : Math.sign(into_kw);
  if (kind === "genset")
    return cycle.gensets[name].usable || cycle.gensets[name].running ? gensetState(cycle.gensets[name]) : t("Unavailable");
  if (kind === "battery") return [t("Charging"), t("Idle"), t("Discharging")][direction + 1];
  if (kind === "grid")
    return cycle.grid_up ? [t("Exporting"), t("Idle"), t("Importing")][direction + 1] : t("Outage");
  if (kind === "pump") return direction ? t("Pumping") : t("Idle");
  if (kind === "flexible")
    return direction ? t("Running") : cycle.flexible[name].present ? t("Idle") : t("Not plugged in");
  if (kind === "load") return cycle.commands[`${name}.connect`] === 0 && !direction ? t("Shed") : t("Supplied");
  const isHeldBack = cycle.overruled.some(({ values }) => values.source === name);
  if (isHeldBack || cycle.available_kw[name] > 1.1 * into_kw + IDLE_KW * 10) return t("Curtailed");
  return direction > 0 ? t("Producing") : t("Idle");
}

// The meters' powers, and what the inverters take unmetered, so that they add up.
function powersOf(assets, cycle) {
  const powers = new Map(assets.map((asset) => [asset, powerOf(asset, cycle)]));
  const batteries = assets.filter((asset) => asset.kind === "battery");
  const main = powers.get(batteries[0]);
  if (cycle.dc_bus) main.into_kw = cycle.dc_bus.battery_kw ?? main.into_kw;
  // An inverter that is drawn shows its own losses.
  const standby_kw = batteries.slice(cycle.dc_bus ? 1 : 0).reduce((sum, asset) => sum + asset.standby_kw, 0);
  const loss_kw = cycle.dc_bus ? null : (cycle.inverter_loss_kw ?? null);
  if (!standby_kw && loss_kw === null) return powers;
  const isKnown = !main.doubt && cycle.readings["bus.frequency_hz"]?.value !== 0;
  // A negative loss is one that the battery's figure assumes, and that its inverter is spared at this load.
  if (!main.doubt) main.into_kw -= Math.min(loss_kw, 0);
  return powers.set(
    { name: loss_kw === null ? t("Inverter standby") : t("Inverter losses"), kind: "standby" },
    { into_kw: isKnown ? -standby_kw - Math.max(loss_kw, 0) : null, remark: t("estimated") },
  );
}

const size = (power_kw) => amount(power_kw === null ? null : Math.abs(power_kw), "kW");

export function flow(metered, cycle) {
  const powers = powersOf(metered, cycle);
  const { dc_bus: dc } = cycle;
  const all_kw = [...powers.values()].map(({ into_kw }) => into_kw).concat(dc?.dc_kw ?? 0);
  const most_kw = Math.max(1, ...all_kw.map(Math.abs));
  const frequency = cycle.readings["bus.frequency_hz"];
  const isDead = frequency?.value === 0 && frequency.quality === "good";
  const link = (kind, { into_kw, doubt }, isAbove, box) => {
    const isFlowing = !doubt && Math.abs(into_kw) >= IDLE_KW;
    const way = isFlowing ? (into_kw > 0 === isAbove ? "down" : "up") : "still";
    const width = isFlowing ? (3 + (9 * Math.abs(into_kw)) / most_kw).toFixed(0) : 2;
    return h(`.node.${kind}.${way}.${doubt ? "doubted" : ""}`, box, h(".wire", { style: `--width:${width}px` }));
  };
  const box = (kind, name, power_kw, remark) =>
    h(".box", icon(kind), h("span", name), h("strong", size(power_kw)), h("small", remark));
  const node = (asset, isAbove) => {
    const { into_kw, doubt, remark } = powers.get(asset);
    const doing = isDead && asset.kind === "load" ? t("Blackout") : (remark ?? activity(asset, into_kw, cycle));
    const shown = box(asset.kind, assetName(asset.name), into_kw, doubt ?? doing);
    return link(asset.kind, powers.get(asset), isAbove, shown);
  };
  const isOnDc = ({ name, kind }) => kind !== "standby" && Boolean(dc && [dc.battery, ...dc.pv].includes(name));
  const row = (kinds, isAbove, onDc = false) =>
    kinds
      .flatMap((kind) => [...powers.keys()].filter((asset) => asset.kind === kind && isOnDc(asset) === onDc))
      .map((asset) => node(asset, isAbove));
  const hybrid = ({ dc_kw, ac_kw }) => {
    const isKnown = dc_kw !== null;
    const loss = isKnown ? t("Loses {power}, estimated", { power: size(dc_kw - ac_kw) }) : t("no reading");
    const inverter = box("inverter", t("Inverter"), ac_kw, loss);
    return h(
      ".flow.dc",
      h(".nodes.above", row(["pv", "battery"], true, true)),
      h(".bus", t("DC bus")),
      h(".nodes.above.feed", link("inverter", { into_kw: dc_kw }, true, h("strong", size(dc_kw)))),
      h(".nodes.above", link("inverter", { into_kw: ac_kw, doubt: ac_kw === null }, true, inverter)),
    );
  };
  const label = [t("AC bus"), frequency?.quality === "good" && amount(frequency.value, "Hz")]
    .filter(Boolean)
    .join(" · ");
  const [sources, users] = [row(SOURCES, true), row(USERS, false)];
  return h(
    ".diagram",
    dc && hybrid(dc),
    h(
      `.flow.ac.${dc || Math.max(sources.length, users.length) > MOST_IN_A_ROW ? "upright" : ""}`,
      h(".nodes.above", sources),
      h(`.bus.${isDead ? "dead" : ""}`, label),
      h(".nodes.below", users),
    ),
  );
}
