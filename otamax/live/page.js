"use strict";
// Names come from the scenario, so they only ever enter the page as text.

const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888"];
const byId = (id) => document.getElementById(id);
const colour = (node) => COLOURS[node % COLOURS.length];
const short = (value) => String(Number(value.toPrecision(6)));

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// Round numbers that span [low, high], a step of 1, 2 or 5 times a power of ten apart.
function ticks(low, high, least = 0) {
  const rough = (high - low) / 6 || 1;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(least, power * [1, 2, 5, 10].find((factor) => factor * power >= rough));
  const first = Math.floor(low / step + 1e-9);
  const count = Math.max(1, Math.ceil(high / step - 1e-9) - first);
  return Array.from({ length: count + 1 }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

// Clears a canvas and draws a grid on it. Returns the means to draw in the data's units.
function axes(id, xs, ys, xLabel, yLabel) {
  const canvas = byId(id);
  const pen = canvas.getContext("2d");
  const share = (value, marks) => (value - marks[0]) / (marks.at(-1) - marks[0]);
  const across = (x) => 150 + share(x, xs) * (canvas.width - 200);
  const up = (y) => canvas.height - 90 - share(y, ys) * (canvas.height - 150);
  const line = (points, style, width, dash = []) => {
    Object.assign(pen, { strokeStyle: style, lineWidth: width });
    pen.setLineDash(dash);
    pen.beginPath();
    points.forEach(([x, y]) => pen.lineTo(across(x), up(y)));
    pen.stroke();
  };
  const write = (text, x, y, textAlign) => {
    Object.assign(pen, { font: "26px system-ui, sans-serif", fillStyle: "#595959", textAlign });
    pen.fillText(text, x, y);
  };
  pen.clearRect(0, 0, canvas.width, canvas.height);
  for (const y of ys) {
    line([[xs[0], y], [xs.at(-1), y]], "#e6e6e6", 2);
    write(y, 135, up(y) + 9, "right");
  }
  xs.forEach((x) => write(x, across(x), canvas.height - 50, "center"));
  write(xLabel, canvas.width / 2, canvas.height - 12, "center");
  write(yLabel, 135, 28, "right");
  return { pen, across, up, line, write };
}

function plot({ rounds, names, target }) {
  if (!rounds.length) return;
  const values = rounds.flatMap((round) => round.x).filter((x) => x !== null);
  const ks = ticks(rounds[0].k, Math.max(rounds.at(-1).k, rounds[0].k + 10), 1);
  const states = ticks(values.reduce((a, b) => Math.min(a, b), target), values.reduce((a, b) => Math.max(a, b), target));
  const { across, up, line, write } = axes("plot", ks, states, "round", "state");
  line([[ks[0], target], [ks.at(-1), target]], "black", 2, [12, 8]);
  write(`target ${short(target)}`, across(ks.at(-1)), up(target) - 14, "right");
  names.forEach((_, node) => {
    const points = rounds.filter((round) => round.x[node] !== null).map((round) => [round.k, round.x[node]]);
    line(points, colour(node), names.length > 12 ? 1.5 : 3);
  });
}

function plotSpectrum({ spectrum, names }) {
  const choice = byId("receiver");
  if (!choice.length) choice.append(...names.map((name) => element("option", name)));
  if (!spectrum) return;
  const { dbfs, khz, dropped, k } = spectrum;
  const levels = ticks(Math.min(...dbfs), Math.max(...dbfs));
  const { pen, across, up, line } = axes("spectrum", ticks(-khz / 2, khz / 2), levels, "offset from the carrier, kHz", "dBFS");
  pen.fillStyle = "#d55e0055";
  for (const [low, high] of dropped) {
    pen.fillRect(across(low), up(levels.at(-1)), across(high) - across(low), up(levels[0]) - up(levels.at(-1)));
  }
  line(dbfs.map((level, i) => [((i + 0.5) / dbfs.length - 0.5) * khz, level]), COLOURS[0], 1.5);
  byId("spectrum-note").textContent =
    `Round ${k}, its own leak included. ` +
    (dropped.length ? `Shaded: ${dropped.length} of 44 groups dropped as interference.` : "Nothing was dropped as interference.");
}

// The map only ever grows, so that it holds still while the nodes move.
const seen = { x: [Infinity, -Infinity], y: [Infinity, -Infinity] };

function plotMap({ map, names }) {
  byId("motion").hidden = !map;
  if (!map) return;
  for (const [x, y] of map.paths.flat()) {
    seen.x = [Math.min(seen.x[0], x), Math.max(seen.x[1], x)];
    seen.y = [Math.min(seen.y[0], y), Math.max(seen.y[1], y)];
  }
  const margin = 0.05 * Math.max(seen.x[1] - seen.x[0], seen.y[1] - seen.y[0], 1);
  const marks = ([low, high]) => ticks(low - margin, high + margin);
  const { pen, across, up, line, write } = axes("map", marks(seen.x), marks(seen.y), "x, m", "y, m");
  for (const ends of map.links) line(ends.map((node) => map.paths[node].at(-1)), "#999999", 1.5, [6, 6]);
  map.paths.forEach((path, node) => {
    const [x, y] = path.at(-1);
    line(path, colour(node), 3);
    pen.fillStyle = colour(node);
    pen.beginPath();
    pen.arc(across(x), up(y), 10, 0, 2 * Math.PI);
    pen.fill();
    if (names.length <= 30) write(names[node], across(x), up(y) - 18, "center");
  });
  const parts = map.parts > 1 ? ` The network is split into ${map.parts} parts.` : "";
  byId("map-note").textContent = `At ${short(map.time_s)} s.` + (map.links.length ? " Dashed: links." : "") + parts;
}

function health(recent, node) {
  const heard = recent.map((round) => round.snr_db[node]).filter((snr) => snr !== null).sort((a, b) => a - b);
  if (recent.some((round) => round.clipped[node] > 0.001)) return element("td", "clipping", "bad");
  if (!heard.length) return element("td", recent.length ? "hears nobody" : "", "bad");
  const median = heard[heard.length >> 1];
  const text = `SNR ${median.toFixed(0)} dB, heard in ${heard.length} of ${recent.length}`;
  return element("td", text, median < 6 ? "bad" : "");
}

function show(state) {
  const { names, rounds } = state;
  const now = rounds.at(-1);
  const recent = rounds.filter((round) => round.k > 0).slice(-40);
  const dropped = names.filter((_, node) => now && now.x[node] === null);
  byId("title").textContent = `${state.protocol}, ${names.length} nodes`;
  byId("origin").textContent = state.origin;
  byId("status").textContent =
    (now ? `Trial ${state.trial}, round ${now.k}: ` : "") + state.status + (state.over ? ". The run is over." : "");
  byId("dropped").textContent = dropped.length ? `Dropped: ${dropped.join(", ")}` : "";
  byId("warnings").replaceChildren(...state.warnings.map((text) => element("li", text)));
  byId("nodes").replaceChildren(
    ...names.map((name, node) => {
      const gone = now && now.x[node] === null;
      const strip = element("td", "", "strip");
      strip.append(...recent.map((round) => element("i", "", round.y[node] ? "on" : "")));
      const row = element("tr");
      row.style.setProperty("--colour", colour(node));
      row.append(element("td", name), element("td", now && !gone ? short(now.x[node]) : ""), strip);
      row.append(gone ? element("td", "dropped", "bad") : health(recent, node));
      return row;
    }),
  );
  plot(state);
  plotMap(state);
  plotSpectrum(state);
}

async function follow() {
  let state;
  try {
    state = await (await fetch(`state?node=${Math.max(0, byId("receiver").selectedIndex)}`)).json();
  } catch {
    byId("status").textContent = "The controller is gone. This is the last state seen.";
    return;
  }
  show(state);
  if (!state.over) setTimeout(follow, 200);
}

follow();
