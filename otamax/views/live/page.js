// Lays out what the server says. Names come from the scenario, so they only ever enter the page as text.

import { colour, plotMap, plotSpectrum, plotStates } from "./plots.js";

const POLL_MS = 200;
const RETRY_MS = 1000;
const PATIENCE_MS = 5000; // with one answer

const byId = (id) => document.getElementById(id);
const say = (id, text) => (byId(id).textContent = text);
const chosen = (id) => Math.max(0, byId(id).selectedIndex);
let state; // the last that came

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function holding(tag, ...children) {
  const parent = element(tag);
  parent.append(...children);
  return parent;
}

// Fills a drop-down list, and keeps the user's choice as long as the entries stay.
function offer(id, texts) {
  if (byId(id).length !== texts.length) byId(id).replaceChildren(...texts.map((text) => element("option", text)));
}

function showOutcome({ outcome, figures, partition, nodes }) {
  say("verdict", outcome?.verdict ?? "");
  byId("verdict").className = outcome?.is_good ? "good" : "bad";
  byId("findings").replaceChildren(...(outcome?.findings ?? []).map((text) => element("p", text)));
  byId("figures").replaceChildren(
    ...figures.map(([heading, text]) => holding("div", element("dt", heading), element("dd", text))),
  );
  byId("warnings").replaceChildren(...(outcome?.warnings ?? []).map((text) => element("li", text)));
  say("dropped", nodes.filter((node) => node.is_absent).map((node) => `${node.name}: ${node.state}`).join("; "));
  say("partition", partition);
}

function showNodes({ nodes }) {
  const rows = nodes.map((node, place) => {
    const strip = element("div", "", "strip");
    strip.append(...node.sent.map((sent) => element("i", "", sent ? "on" : "")));
    const row = holding(
      "tr",
      element("td", node.name),
      element("td", node.initial),
      element("td", node.state, node.is_absent ? "bad" : ""),
      element("td", node.error),
      holding("td", strip),
      element("td", node.health, node.is_bad ? "bad" : ""),
    );
    row.style.setProperty("--colour", colour(place));
    return row;
  });
  byId("nodes").replaceChildren(...rows);
}

function addTrials({ trials, tally }) {
  for (const { label, is_good, verdict, findings, warnings } of trials) {
    const row = holding("li", element("span", `${label}: ${verdict}`, is_good ? "" : "bad"));
    row.append(...[...findings, ...warnings].map((text) => element("div", text, "quiet")));
    byId("trials").prepend(row);
  }
  const count = byId("trials").children.length;
  say("tally", count > 1 ? `${count} trials: ${tally}` : "");
  byId("tally").className = byId("trials").querySelector(".bad") ? "bad" : "good";
  byId("all-trials").hidden = count < 2;
}

function draw() {
  if (!state) return;
  const { history, targets, elements, map, names } = state;
  offer("element", targets.map((_, place) => String(place)));
  offer("receiver", names);
  byId("element-choice").hidden = elements < 2;
  plotStates(byId("plot"), state, chosen("element"));
  const notes = [
    targets.length && `Dashed: the target, now ${targets[chosen("element")]}. Shaded: the tolerance.`,
    history.every > 1 && `One round in ${history.every} is drawn.`,
    elements > targets.length && `Only ${targets.length} of the ${elements} elements can be drawn.`,
  ];
  say("plot-note", notes.filter(Boolean).join(" "));

  byId("motion").hidden = !map;
  if (map) {
    plotMap(byId("map"), state);
    const links = map.links.length ? " Dashed: links." : "";
    const parts = map.parts > 1 ? ` The network is partitioned into ${map.parts} parts.` : "";
    say("map-note", `At ${Number(map.time_s.toPrecision(6))} s.${links}${parts}`);
  }

  const spectrum = (state.spectra ?? [state.spectrum]).find((entry) => entry?.node === chosen("receiver"));
  plotSpectrum(byId("spectrum"), spectrum);
  say("spectrum-note", spectrum?.note ?? "There is no capture of this node.");
}

function show() {
  say("title", `${state.protocol}, ${state.names.length} nodes`);
  say("origin", state.origin);
  say("status", state.headline);
  showOutcome(state);
  showNodes(state);
  addTrials(state);
  draw();
}

async function poll() {
  const query = `state?node=${chosen("receiver")}&trials=${byId("trials").children.length}`;
  return (await fetch(query, { signal: AbortSignal.timeout(PATIENCE_MS) })).json();
}

async function follow() {
  const next = await poll().catch(() => null);
  if (!next) {
    say("status", "The controller does not answer. This is the last state seen, and the page keeps trying.");
    return setTimeout(follow, RETRY_MS);
  }
  if (state && next.run !== state.run) return location.reload();
  state = next;
  show();
  if (!state.over) setTimeout(follow, POLL_MS);
}

addEventListener("resize", draw);
addEventListener("change", draw);
follow();
