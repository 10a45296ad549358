// What the plant is doing at this moment, and why.

import { session } from "../api.js";
import { h, icon, refresh } from "../dom.js";
import { feederCard } from "../feeder.js";
import { flow, qualityName } from "../flow.js";
import { alarmList, assetName, happening, isHeard, orderText, watch } from "../plant.js";
import { savingCard } from "../saving.js";
import { card, chip, figure, note } from "../widgets.js";
import { amount, duration, instant, number, percent, period, precise, say, t, timeOfDay } from "../words.js";

const MOST_DEVICES = 6;
const BAND_MARGIN = 0.25;

export function show(view, signal) {
  watch(signal, (now) => refresh(view, now.status?.cycle ? page(now, now.status.cycle) : waiting(now)));
}

const waiting = (now) => [
  alarmList(now.status?.alarms ?? []),
  card("", h("p", t("Waiting for the plant's first readings…"))),
];

function page(now, cycle) {
  const ofKind = (kind) => now.assets.filter((asset) => asset.kind === kind);
  return [
    headline(now.status, cycle),
    h(".stack", alarmList(now.status.alarms)),
    h(
      ".split.live",
      card(t("Power"), flow(now.assets, cycle)),
      h(
        ".stack",
        ofKind("battery").map((asset) => battery(asset, cycle)),
        ofKind("fuel").map((asset) => fuel(asset, now)),
        ofKind("pump").map((asset) => water(asset, cycle)),
        ofKind("flexible").map((asset) => flexible(asset, now.status)),
        ofKind("genset").map((asset) => engine(asset, cycle)),
        now.status.grid && grid(now.status.grid, now.status.time_s),
      ),
    ),
    now.status.saving && h(".live", savingCard(now.status.saving)),
    now.status.feeder && h(".live", feederCard(now.status.feeder)),
    h(".split.live", today(now), health(now.status)),
  ];
}

function headline(status, cycle) {
  const { facts, said, isShadow } = happening(status);
  const [first, ...others] = isShadow && isHeard(cycle) ? [...said, ...facts] : [...facts, ...said];
  return h(
    "section.headline.live",
    h(
      "small",
      isShadow && isHeard(cycle)
        ? t("In shadow mode nothing is sent to the plant. The controller would do this:")
        : t("What is happening"),
    ),
    h("p", { "aria-live": "polite" }, first),
    h("div", others.join(" ")),
    Object.entries(cycle.gensets).map(
      ([name, { order }]) =>
        order && h("a", { href: "#/operate" }, `${assetName(name)}: ${orderText(order)}`),
    ),
  );
}

const at = (part) => `${(100 * Math.min(Math.max(part, 0), 1)).toFixed(1)}%`;

const bar = (title, share, floor, spread) =>
  h(
    ".bar",
    { role: "meter", "aria-label": title, "aria-valuenow": Math.round(100 * share) },
    h(".level", { style: `width:${at(share)}` }),
    spread > 0 && h(".spread", { style: `left:${at(share - spread)};right:${at(1 - share - spread)}` }),
    floor !== null && h(".floor", { style: `left:${at(floor)}` }),
  );

function dial(kind, title, value, reading, ...parts) {
  const doubt = reading && qualityName(reading.quality);
  return h(
    `section.card.gauge.${kind}.${doubt ? "doubted" : ""}`,
    h(".row", icon(kind), h("h2.grow", title), doubt && chip(doubt, "warning"), value),
    parts,
  );
}

const gauge = (kind, title, value, share, floor, remark, { spread = 0, reading } = {}) =>
  dial(kind, title, value, reading, bar(title, share, floor, spread), note(remark));

function battery({ name, min_soc }, cycle) {
  const { soc, give_or_take, capacity_kwh } = cycle.batteries[name];
  const value = h(
    "strong",
    percent(soc),
    give_or_take
      ? h("small", { title: t("Two standard deviations") }, ` ± ${number(100 * give_or_take)}`)
      : h("small", ` ${t("as reported")}`),
  );
  const remark = t("{energy} above the minimum of {floor}", {
    energy: amount(Math.max(soc - min_soc, 0) * capacity_kwh, "kWh", 0),
    floor: percent(min_soc),
  });
  return gauge("battery", assetName(name), value, soc, min_soc, remark, {
    spread: give_or_take ?? 0,
    reading: cycle.readings[`${name}.power_kw`],
  });
}

function fuel({ min_l, max_l }, now) {
  const { fuel_l, readings } = now.status.cycle;
  const days = now.fuel_days_left;
  const remark =
    days === null
      ? t("Days left are known after a day of use")
      : t("About {count} days left, at the last week's use", { count: number(days, days < 10 ? 1 : 0) });
  return gauge(
    "fuel",
    t("Fuel"),
    h("strong", amount(fuel_l, "L", 0)),
    fuel_l / max_l,
    min_l / max_l,
    remark,
    { reading: measured(readings["fuel.level_l"]) },
  );
}

function water({ name, min_l, max_l }, cycle) {
  const level_l = cycle.water_l[name];
  const title = name === "pump" ? t("Water") : `${t("Water")}: ${name}`;
  const remark = t("{share} of the tank", { share: percent(level_l / max_l) });
  return gauge("pump", title, h("strong", amount(level_l, "L", 0)), level_l / max_l, min_l / max_l, remark, {
    reading: measured(cycle.readings[`${name}.level_l`]),
  });
}

function flexible({ name, unit, gauge_title }, { cycle, stage }) {
  const live = cycle.flexible[name];
  const { quantity, value, missed_kwh, band } = live;
  const title = assetName(name);
  const isOrdered = stage !== "shadow" && (`${name}.run` in cycle.commands || `${name}.setpoint_kw` in cycle.commands);
  const remark = [
    isOrdered ? t("The controller decides when it runs.") : t("It is left to its own timer or thermostat."),
    missed_kwh > 0 && t("It was {energy} short at its last deadline.", { energy: amount(missed_kwh, "kWh") }),
  ];
  const shown = h("strong", h("small", `${t(gauge_title)} `), amount(value, unit));
  const reading = cycle.readings[`${name}.${quantity}`];
  // Energy can be counted, but a temperature that is not read is a guess.
  const trust = band ? (reading ?? { quality: "missing" }) : measured(reading);
  const need = band ? temperature(title, value, band, trust.quality === "good") : progress(title, live, cycle.time_s);
  return dial("flexible", title, shown, trust, need, note(remark.filter(Boolean).join(" ")));
}

function progress(title, { share, present, deadline: { opens_s, due_s, whole_kwh, whole_s } }, time_s) {
  const values = {
    time: timeOfDay(due_s),
    span: duration(due_s - time_s),
    run: duration((1 - share) * whole_s),
    energy: amount(whole_kwh, "kWh"),
    period: period(opens_s, due_s),
  };
  let said = t("Due by {time}, in {span}. It needs {run} more at full power.", values);
  if (share > 0.999) said = t("It has had the {energy} that were due by {time}.", values);
  if (time_s < opens_s) said = t("Its next window is {period}.", values);
  else if (!present && share <= 0.999) said += ` ${t("Not plugged in")}.`;
  return [bar(title, share, null, 0), h("p.need", said)];
}

function temperature(title, degc, { min_degc, max_degc, cools, ready }, isRead) {
  const along = (value) => at(((value - min_degc) / (max_degc - min_degc) + BAND_MARGIN) / (1 + 2 * BAND_MARGIN));
  const [low, high] = [min_degc, max_degc].map((edge) => amount(edge, "°C"));
  const shown_degc = Math.round(10 * degc) / 10;
  let said = t("Within its band of {low} to {high}.", { low, high });
  if (shown_degc > max_degc) said = t("Above its band of {low} to {high}.", { low, high });
  if (shown_degc < min_degc) said = t("Below its band of {low} to {high}.", { low, high });
  if (!isRead) said = t("Its band is {low} to {high}.", { low, high });
  const extra = ready.map(({ degc: limit_degc, from, to }) => {
    const values = { limit: amount(limit_degc, "°C"), from, to };
    return cools
      ? t("From {from} to {to} it must be at most {limit}.", values)
      : t("From {from} to {to} it must be at least {limit}.", values);
  });
  return [
    h(
      ".bar",
      { role: "meter", "aria-label": title, "aria-valuenow": shown_degc },
      { "aria-valuemin": min_degc, "aria-valuemax": max_degc },
      h(".level.band", { style: `left:${along(min_degc)};right:calc(100% - ${along(max_degc)})` }),
      h(".needle", { style: `left:clamp(4px, ${along(degc)}, 100% - 4px)` }),
    ),
    h(
      ".edges",
      h("small", { style: `left:${along(min_degc)}` }, low),
      h("small", { style: `left:${along(max_degc)}` }, high),
    ),
    h("p.need", [said, ...extra].join(" ")),
  ];
}

function engine({ name }, cycle) {
  const gauges = [
    ["engine_hours", t("Engine hours"), "h", 0],
    ["starter_battery_v", t("Starter battery"), "V", 1],
    ["coolant_degc", t("Coolant"), "°C", 0],
  ].flatMap(([quantity, label, unit, decimals]) => {
    const { value, quality } = measured(cycle.readings[`${name}.${quantity}`]) ?? {};
    if (!quality) return [];
    return figure(label, amount(quality === "implausible" ? null : value, unit, decimals), qualityName(quality));
  });
  return gauges.length > 0 && card(assetName(name), h(".figures", gauges));
}

function grid({ import_per_kwh, export_per_kwh, bill_ends_s, peak, tier, stage, outages_s }, time_s) {
  const price = (value) => (value === null ? "–" : `${precise(value)}\u00a0${session.site.currency}/kWh`);
  const outage = ([start_s, end_s]) =>
    h(
      "li",
      h(".grow", period(start_s, end_s)),
      start_s <= time_s
        ? chip(t("Announced for now"), "warning")
        : chip(t("Outage in {span}", { span: duration(start_s - time_s) })),
    );
  return h(
    "section.card",
    h(".row", icon("grid"), h("h2.grow", t("Grid")), stage > 0 && chip(t("Stage {stage}", { stage }), "warning")),
    h(
      ".figures",
      figure(
        t("Import price"),
        price(import_per_kwh),
        export_per_kwh !== null && t("Exports earn {price}", { price: price(export_per_kwh) }),
      ),
      peak &&
        figure(
          t("Peak in this bill"),
          amount(peak.so_far_kw, "kW"),
          peak.is_charged_now ? t("A peak now is charged for") : t("A peak now is free"),
        ),
      tier &&
        figure(
          t("Counted towards tiers"),
          amount(tier.drawn_kwh, "kWh"),
          tier.next_kwh === null
            ? t("In the last tier")
            : t("Next tier at {energy}", { energy: amount(tier.next_kwh, "kWh") }),
        ),
    ),
    (peak || tier) && note(t("The next bill begins on {date}", { date: instant(bill_ends_s) })),
    outages_s.length > 0 && h("ul.lines", outages_s.slice(0, 4).map(outage)),
  );
}

// A tank with no gauge is kept by counting, which is no fault.
const measured = (reading) => (reading?.quality === "missing" ? null : reading);

function today({ today: sums, assets }) {
  const hasGenset = assets.some((asset) => asset.kind === "genset");
  const known = (value) => (sums.hours ? value : null);
  return card(
    t("Today so far"),
    h(
      ".figures",
      figure(t("Cost"), amount(known(sums.cost), session.site.currency)),
      figure(t("Demand"), amount(known(sums.load_kwh), "kWh")),
      figure(t("Renewable share"), percent(sums.renewable_share)),
      hasGenset && [
        figure(t("Fuel"), amount(known(sums.fuel_l), "L")),
        figure(t("Genset starts"), number(known(sums.starts))),
      ],
      figure(t("Unserved"), amount(known(sums.unserved_kwh), "kWh")),
    ),
  );
}

function health({ site_file, devices, loop, planner, plan, feeds, time_s, alarms }) {
  const line = (name, isWell, state, detail) =>
    h("li", h(".grow", name, detail && h("small", detail)), chip(state, isWell ? "ok" : "warning"));
  const planned = plan
    ? t("{age} ago", { age: duration(Math.max(time_s - plan.made_s, 0)) })
    : planner?.warming_up
      ? t("Warming up")
      : t("There is no plan");
  const all = Object.entries(devices);
  const listed = all.filter(([, { online, problem }]) => all.length <= MOST_DEVICES || !online || problem);
  const others = all.filter((entry) => !listed.includes(entry)).map(([name]) => assetName(name));
  return card(
    t("Devices and health"),
    h(
      "ul.lines",
      listed.map(([name, device]) =>
        line(assetName(name), device.online, device.online ? t("Online") : t("Silent"), say(device.problem)),
      ),
      others.length > 0 && line(others.join(", "), true, t("Online")),
      line(
        t("Control loop"),
        !loop.missed,
        loop.missed ? t("Missed cycles: {count}", { count: number(loop.missed) }) : t("On time"),
      ),
      planner && line(t("Latest plan"), Boolean(plan), planned),
      Object.entries(feeds).map(([name, feed]) =>
        line(
          { spot: t("Prices"), weather: t("Weather"), outages: t("Announced outages") }[name],
          !feed.problem && feed.age_s !== null,
          feed.age_s === null ? t("no reading") : t("{age} ago", { age: duration(feed.age_s) }),
        ),
      ),
      (site_file?.changed || site_file?.needs_restart.length > 0) &&
        line(t("Site file"), false, site_file.changed ? t("Changed, and not in force") : t("Needs a restart")),
      line(t("Alarms"), !alarms.length, alarms.length ? number(alarms.length) : t("None")),
    ),
  );
}
