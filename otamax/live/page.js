"use strict";
// Names come from the scenario, so they only ever enter the page as text.

const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888"];
const byId = (id) => document.getElementById(id);
const colour = (node) => COLOURS[node % COLOURS.length];
const short = (value) => String(Number(value.toPrecision(6)));

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function plot({ rounds, names, target }) {
  const canvas = byId("plot");
  const pen = canvas.getContext("2d");
  pen.clearRect(0, 0, canvas.width, canvas.height);
  if (!rounds.length) return;
  const values = rounds.flatMap((round) => round.x).filter((x) => x !== null);
  const low = values.reduce((a, b) => Math.min(a, b), target);
  const span = values.reduce((a, b) => Math.max(a, b), target) - low || 1;
  const first = rounds[0].k;
  const last = Math.max(rounds.at(-1).k, first + 10);
  const across = (k) => 150 + ((k - first) / (last - first)) * (canvas.width - 200);
  const up = (x) => canvas.height - 70 - ((x - low) / span) * (canvas.height - 130);
  const line = (points, style, width, dash = []) => {
    Object.assign(pen, { strokeStyle: style, lineWidth: width });
    pen.setLineDash(dash);
    pen.beginPath();
    points.forEach(([k, x]) => pen.lineTo(across(k), up(x)));
    pen.stroke();
  };
  Object.assign(pen, { font: "26px system-ui, sans-serif", fillStyle: "#595959" });
  for (let tick = 0; tick <= 4; tick++) {
    const x = low + (span * tick) / 4;
    const k = Math.round(first + ((last - first) * tick) / 4);
    line([[first, x], [last, x]], "#e6e6e6", 2);
    pen.textAlign = "right";
    pen.fillText(short(x), 135, up(x) + 9);
    pen.textAlign = "center";
    pen.fillText(tick ? k : `round ${k}`, across(k), canvas.height - 20);
  }
  line([[first, target], [last, target]], "black", 2, [12, 8]);
  pen.textAlign = "right";
  pen.fillText(`target ${short(target)}`, across(last), up(target) - 14);
  names.forEach((_, node) => {
    const points = rounds.filter((round) => round.x[node] !== null).map((round) => [round.k, round.x[node]]);
    line(points, colour(node), names.length > 12 ? 1.5 : 3);
  });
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
}

async function follow() {
  let state;
  try {
    state = await (await fetch("state")).json();
  } catch {
    byId("status").textContent = "The controller is gone. This is the last state seen.";
    return;
  }
  show(state);
  if (!state.over) setTimeout(follow, 200);
}

follow();
