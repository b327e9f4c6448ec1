// The report's zoomable chart, as SVG. `plots/zoomable.py` makes its data.
// Texts enter the page only by `textContent`, so that a user's names are never read as HTML.
"use strict";

const DAY = 86400e3;
const MONTHS = ("January February March April May June July August September October " +
  "November December").split(" ");
// In milliseconds, from a second to a week.
const CLOCK_STEPS = [1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 10800, 21600, 43200, 86400,
  172800, 604800].map((seconds) => 1000 * seconds);

// As `strftime`, with %q for the quarter. Without a pattern, ISO with no idle zeros.
function dateText(time, pattern) {
  const date = new Date(time);
  const iso = date.toISOString();
  if (!pattern) return iso.replace(/(T00:00:00)?(\.000)?Z/, "").replace("T", " ");
  const [H, M, S, f] = iso.split("T")[1].split(/[:.Z]/);
  const B = MONTHS[date.getUTCMonth()];
  const q = Math.floor(date.getUTCMonth() / 3) + 1;
  const parts = { Y: date.getUTCFullYear(), q, B, b: B.slice(0, 3), d: date.getUTCDate() };
  return pattern.replace(/%-?(\w)/g, (_, code) => ({ ...parts, H, M, S, f })[code]);
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function multiples(from, to, step) {
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, i) => (first + i) * step);
}

// A tick is its place, its label, and perhaps a second line.
function numberTicks(from, to, most, whole) {
  const step = roundStep(Math.max((to - from) / most, whole ? 1 : 0));
  return multiples(from, to, step).map((at) => [at, String(Number(at.toPrecision(14)))]);
}

function dateTicks(from, to, most) {
  const least = Math.max((to - from) / most, 1);
  const step = least < 500 ? roundStep(least) : CLOCK_STEPS.find((step) => step >= least);
  if (step) {
    const patterns = [[DAY, "%-d %b"], [60e3, "%H:%M"], [1000, "%H:%M:%S"], [0, "%H:%M:%S.%f"]];
    const pattern = patterns.find(([unit]) => step >= unit)[1];
    const under = step >= DAY ? "%Y" : "%-d %b %Y";
    return multiples(from, to, step).map((at) => [at, dateText(at, pattern), dateText(at, under)]);
  }
  const months = [1, 3, 6, 12].find((n) => n * 30.44 * DAY >= least)
    ?? 12 * roundStep(least / (365.25 * DAY));
  const monthOf = (time) => 12 * new Date(time).getUTCFullYear() + new Date(time).getUTCMonth();
  return multiples(monthOf(from), monthOf(to), months)
    .map((month) => Date.UTC(1970, month - 12 * 1970))
    .filter((at) => at >= from)
    .map((at) => [at, dateText(at, months < 12 ? "%b %Y" : "%Y")]);
}

function extent(rows, values) {
  const known = rows.map((row) => values[row]).filter((value) => value !== null);
  return [known.reduce((a, b) => Math.min(a, b), Infinity),
    known.reduce((a, b) => Math.max(a, b), -Infinity)];
}

// Runs of rows without a gap, each in groups that share a column of pixels. Drawing only each
// group's extremes keeps a long series quick, and loses no spike.
function runs(rows, present, place) {
  const found = [];
  for (const row of rows.filter(present)) {
    const group = found.at(-1)?.at(-1);
    if (group?.at(-1) !== row - 1) found.push([[row]]);
    else if (Math.round(place(row)) !== Math.round(place(row - 1))) found.at(-1).push([row]);
    else group.push(row);
  }
  return found;
}

function add(parent, tag, attributes, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function drawChart(figure, chart) {
  const { x, y, lower, upper, events, kinds, colours } = chart;
  const svg = figure.querySelector(".plot");
  const tip = figure.querySelector(".tip");
  const margin = 0.01 * (x.at(-1) - x[0]);
  const all = [x[0] - margin, x.at(-1) + margin];
  const allRows = [...x.keys()];
  const wholeTimes = x.every(Number.isInteger);
  const wholeValues = y.every((value) => value === null || Number.isInteger(value));
  const top = 8;
  const bottom = 350;
  let view, rows, left, right, low, high, cursor, dragStart;
  const across = (time) => left + (right - left) * (time - view[0]) / (view[1] - view[0]);
  const timeAt = (pixel) => view[0] + (view[1] - view[0]) * (pixel - left) / (right - left);
  const place = (row) => across(x[row]);
  const up = (value) => bottom - (bottom - top) * (value - low) / (high - low);
  const point = (row, value) => `${place(row).toFixed(1)} ${up(value).toFixed(1)}`;
  const strip = (from, to) => `M${from} ${top}H${to}V${bottom}H${from}z`;
  const inView = (row) => x[row] >= view[0] && x[row] <= view[1];
  const within = (event, row) => event.last !== null && row >= event.row && row <= event.last;
  // An event may begin in a gap.
  const level = (row) => y[row] ?? (lower[row] + upper[row]) / 2;

  function fitValues() {
    const [least, most] = extent(rows, y);
    low = Math.min(least, extent(rows, lower)[0]);
    high = Math.max(most, extent(rows, upper)[1]);
    if (least <= most) {
      // A few wide ranges, as at a holiday seen once, would flatten the data.
      low = Math.max(low, least - chart.usualWidth);
      high = Math.min(high, most + chart.usualWidth);
    }
    const room = 0.05 * (high - low) || 0.05 * Math.abs(high) || 1;
    low -= room;
    high += room;
  }

  function drawAxes() {
    const values = numberTicks(low, high, 9, wholeValues);
    left = 36 + 7.5 * Math.max(...values.map(([, label]) => label.length), 1);
    right = svg.clientWidth - 20;
    for (const [at, label] of values) {
      add(svg, "path", { class: "grid", d: `M${left} ${up(at)}H${right}` });
      add(svg, "text", { class: "ytick", x: left - 6, y: up(at) + 4 }, label);
    }
    const most = Math.max((right - left) / 75, 2);
    const times = chart.dates ? dateTicks(...view, most) : numberTicks(...view, most, wholeTimes);
    times.forEach(([at, label, under], i) => {
      add(svg, "path", { class: "grid", d: `M${across(at)} ${top}V${bottom}` });
      add(svg, "text", { class: "xtick", x: across(at), y: bottom + 16 }, label);
      if (under !== times[i - 1]?.[2]) add(svg, "text", { x: across(at), y: bottom + 31 }, under);
    });
    add(svg, "text", { class: "xtitle", x: (left + right) / 2, y: bottom + 50 }, chart.titles.x);
    const transform = `translate(14 ${(top + bottom) / 2}) rotate(-90)`;
    add(svg, "text", { class: "ytitle", transform }, chart.titles.y);
  }

  function drawSeries() {
    const box = { x: left, y: top, width: right - left, height: bottom - top };
    const pane = add(svg, "svg", { ...box, viewBox: Object.values(box).join(" ") });
    const path = (name, parts, paint) =>
      add(pane, "path", { class: name, d: parts.join(""), ...paint });
    const dot = (row) => `M${point(row, y[row])}h0`;
    const band = runs(rows, (row) => lower[row] !== null && upper[row] !== null, place);
    path("range", band.map((run) => {
      const tops = run.map((group) => point(group[0], extent(group, upper)[1]));
      const bottoms = run.map((group) => point(group[0], extent(group, lower)[0]));
      return `M${[...tops, ...bottoms.reverse()].join("L")}z`;
    }), { fill: colours.range });
    const observed = (row) => y[row] !== null;
    const line = runs(rows, observed, place);
    const corners = (group) => [y[group[0]], ...extent(group, y), y[group.at(-1)]]
      .map((value) => point(group[0], value));
    const stroke = colours.data;
    path("line", line.map((run) => `M${run.flatMap(corners).join("L")}`), { stroke });
    // A value between two gaps has no line.
    const lone = line.map((run) => run.flat()).filter((run) => run.length === 1);
    path("lone", lone.flat().map(dot), { stroke });
    for (const event of events) {
      const { colour, outline } = kinds[event.kind];
      if (event.last !== null) {
        path("shade", [strip(place(event.row), place(event.last))], { fill: colour });
        const inside = allRows.slice(event.row, event.last + 1).filter(inView).filter(observed);
        path("dots", inside.map(dot), { stroke: colour });
      }
      if (inView(event.row)) {
        path("event", ["M", point(event.row, level(event.row)), outline], { stroke: colour });
      }
    }
  }

  function show(from, to) {
    const span = Math.min(to - from, all[1] - all[0]);
    const start = Math.max(all[0], Math.min(from, all[1] - span));
    const inside = allRows.filter((row) => x[row] >= start && x[row] <= start + span);
    if (inside.length < 2 && span < view[1] - view[0]) return;
    view = [start, start + span];
    // With a row beyond each edge, so that the lines reach it.
    const first = x.findIndex((time) => time >= view[0]);
    const last = x.findLastIndex((time) => time <= view[1]);
    rows = allRows.slice(Math.max(first - 1, 0), last + 2);
    svg.replaceChildren();
    tip.hidden = true;
    fitValues();
    drawAxes();
    drawSeries();
    cursor = add(svg, "path", { class: "cursor" });
  }

  function hover(pixel, height) {
    const away = (row) => Math.abs(place(row) - pixel);
    const nearest = (some, by) => some.reduce((best, row) => by(row) < by(best) ? row : best);
    // Where many times share a pixel, the reader who points at a marker means that one.
    const fromMarker = (row) => Math.hypot(away(row), up(level(row)) - height);
    const marked = events.map(({ row }) => row).filter((row) => fromMarker(row) < 8);
    const row = marked.length ? nearest(marked, fromMarker) : nearest(rows, away);
    const lines = [chart.dates ? dateText(x[row], chart.pattern) : x[row]];
    lines.push(y[row] === null ? "no value" : `value ${y[row]}`);
    if (lower[row] !== null && upper[row] !== null) {
      lines.push(`expected from ${lower[row]} to ${upper[row]}`);
    }
    lines.push(...events.filter((event) => event.row === row).map((event) => event.text));
    if (events.some((event) => within(event, row))) lines.push("in an episode");
    tip.textContent = lines.join("\n");
    tip.hidden = false;
    const beside = pixel > (left + right) / 2 ? pixel - tip.offsetWidth - 14 : pixel + 14;
    tip.style.left = `${Math.max(beside, 0)}px`;
    cursor.setAttribute("d", strip(place(row), place(row)));
  }

  function leave() {
    dragStart = undefined;
    tip.hidden = true;
    cursor.removeAttribute("d");
  }

  const pixelOf = ({ clientX }) =>
    Math.max(left, Math.min(clientX - svg.getBoundingClientRect().left, right));
  const pointAt = (event) => hover(pixelOf(event), event.clientY - svg.getBoundingClientRect().top);
  svg.onpointerdown = (event) => {
    if (event.button !== 0) return;
    dragStart = pixelOf(event);
    svg.setPointerCapture(event.pointerId);
  };
  svg.onpointermove = (event) => {
    pointAt(event);
    if (dragStart !== undefined) cursor.setAttribute("d", strip(dragStart, pixelOf(event)));
  };
  svg.onpointerup = (event) => {
    const ends = [dragStart ?? pixelOf(event), pixelOf(event)].sort((a, b) => a - b);
    leave();
    if (ends[1] - ends[0] > 4) show(...ends.map(timeAt));
    else pointAt(event);
  };
  // A finger leaves as it lifts, and its text should stay.
  svg.onpointerleave = (event) => {
    if (event.pointerType !== "touch") leave();
  };
  svg.onpointercancel = leave;
  svg.ondblclick = () => show(...all);
  for (const button of figure.querySelectorAll("button")) {
    // Its value is the new view, in widths of the present one.
    const moved = (share) => view[0] + share * (view[1] - view[0]);
    button.onclick = () => show(...(button.value ? button.value.split(" ").map(moved) : all));
  }
  figure.hidden = false;
  show(...all);
  new ResizeObserver(() => show(...view)).observe(svg);
}
