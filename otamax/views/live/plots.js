// Draws the live page's canvases, at the size that they have on the screen.

const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888"];
const FONT = "13px system-ui, sans-serif";
const MARGIN = { top: 26, right: 18, bottom: 42 };
const PIXELS_PER_TICK = { across: 90, up: 45 };
const MOST_LETTERS = 16; // of a name on the map
const MOST_LABELLED = 30; // nodes

export const colour = (node) => COLOURS[node % COLOURS.length];

function extent(values) {
  return values.reduce(([low, high], x) => [Math.min(low, x), Math.max(high, x)], [Infinity, -Infinity]);
}

function widened([low, high], share) {
  const margin = share * (high - low) || 1;
  return [low - margin, high + margin];
}

// About `count` round numbers within [low, high], a step of 1, 2 or 5 times a power of ten apart.
function ticks([low, high], count, leastStep = 0) {
  const rough = (high - low) / Math.max(count, 3);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(leastStep, power * [1, 2, 5, 10].find((factor) => factor * power >= rough));
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(13)));
}

// Both ranges, grown so that a unit has the same length along both.
function toOneScale(xs, ys, width, height) {
  const unitsPerPixel = Math.max((xs[1] - xs[0]) / width, (ys[1] - ys[0]) / height);
  const grown = ([low, high], pixels) => [-1, 1].map((side) => (low + high + side * unitsPerPixel * pixels) / 2);
  return [grown(xs, width), grown(ys, height)];
}

function cleared(canvas) {
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  delete canvas.dataset.axes;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = FONT;
  return pen;
}

// Draws a grid for the ranges `xs` and `ys`. Returns the means to draw in the data's units.
function axes(canvas, xs, ys, { xLabel, yLabel, leastXStep = 0, oneScale = false }) {
  const pen = cleared(canvas);
  const height = canvas.clientHeight - MARGIN.top - MARGIN.bottom;
  const yTicks = () => ticks(ys, height / PIXELS_PER_TICK.up);
  const left = 14 + Math.max(30, ...yTicks().map((y) => pen.measureText(y).width));
  const width = canvas.clientWidth - left - MARGIN.right;
  if (oneScale) [xs, ys] = toOneScale(xs, ys, width, height);
  canvas.dataset.axes = JSON.stringify({ xs, ys, width, height });
  const across = (x) => left + ((x - xs[0]) / (xs[1] - xs[0])) * width;
  const up = (y) => MARGIN.top + ((ys[1] - y) / (ys[1] - ys[0])) * height;
  const trace = (points) => {
    pen.beginPath();
    points.forEach(([x, y]) => pen.lineTo(across(x), up(y)));
  };
  const line = (points, strokeStyle, lineWidth, dash = []) => {
    Object.assign(pen, { strokeStyle, lineWidth }).setLineDash(dash);
    trace(points);
    pen.stroke();
  };
  const area = (points, fillStyle) => {
    trace(points);
    Object.assign(pen, { fillStyle }).fill();
  };
  const write = (text, x, y, textAlign) => Object.assign(pen, { fillStyle: "#595959", textAlign }).fillText(text, x, y);
  for (const y of yTicks()) {
    line([[xs[0], y], [xs[1], y]], "#e6e6e6", 1);
    write(y, left - 7, up(y) + 4, "right");
  }
  for (const x of ticks(xs, width / PIXELS_PER_TICK.across, leastXStep)) {
    write(x, across(x), MARGIN.top + height + 18, "center");
  }
  write(xLabel, left + width / 2, canvas.clientHeight - 5, "center");
  write(yLabel, 0, 13, "left");
  return { pen, across, up, line, area, write, ys };
}

// The corners of a curve that holds each value until the next point.
const asSteps = (points) => points.flatMap(([k, y], row) => (row ? [[k, points[row - 1][1]], [k, y]] : [[k, y]]));

export function plotStates(canvas, { history, names, tolerance }, element) {
  const { rounds } = history;
  if (!rounds.length) return cleared(canvas);
  const target = asSteps(rounds.map((k, row) => [k, history.targets[row][element]]));
  const [below, above] = [-tolerance, tolerance].map((shift) => target.map(([k, y]) => [k, y + shift]));
  const curves = names.map((_, node) =>
    rounds.map((k, row) => [k, history.states[row][node][element]]).filter(([, x]) => x !== null),
  );
  const ys = widened(extent([below, above, ...curves].flat().map(([, y]) => y)), 0.05);
  const xs = [0, Math.max(rounds.at(-1), 10)];
  const { line, area } = axes(canvas, xs, ys, { xLabel: "round", yLabel: "state", leastXStep: 1 });
  area([...below, ...above.reverse()], "#00000018");
  curves.forEach((points, node) => line(points, colour(node), names.length > 12 ? 1 : 2));
  line(target, "black", 1, [6, 4]);
}

export function plotSpectrum(canvas, spectrum) {
  if (!spectrum) return cleared(canvas);
  const { dbfs, khz, dropped } = spectrum;
  const labels = { xLabel: "offset from the carrier, kHz", yLabel: "dBFS" };
  const { line, area, ys } = axes(canvas, [-khz / 2, khz / 2], widened(extent(dbfs), 0.05), labels);
  for (const [low, high] of dropped) area([[low, ys[0]], [high, ys[0]], [high, ys[1]], [low, ys[1]]], "#d55e0055");
  line(dbfs.map((level, i) => [((i + 0.5) / dbfs.length - 0.5) * khz, level]), COLOURS[0], 1);
}

// The map only ever grows, so that it holds still while the nodes move.
let seen = [[], []];

function shortened(name) {
  const letters = [...name];
  const half = MOST_LETTERS / 2;
  return letters.length > MOST_LETTERS ? [...letters.slice(0, half), "…", ...letters.slice(1 - half)].join("") : name;
}

export function plotMap(canvas, { map, nodes }) {
  seen = seen.map((range, axis) => extent([...range, ...map.paths.flat().map((place) => place[axis])]));
  const [xs, ys] = seen.map((range) => widened(range, 0.12));
  const { pen, across, up, line, write } = axes(canvas, xs, ys, { xLabel: "x, m", yLabel: "y, m", oneScale: true });
  for (const ends of map.links) line(ends.map((node) => map.paths[node].at(-1)), "#999999", 1, [4, 4]);
  nodes.forEach(({ name, is_absent }, node) => {
    const [x, y] = map.paths[node].at(-1);
    line(map.paths[node], is_absent ? "#cccccc" : colour(node), 1.5);
    pen.beginPath();
    pen.arc(across(x), up(y), 5, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: is_absent ? "white" : colour(node), strokeStyle: colour(node) }).fill();
    pen.stroke();
    if (nodes.length > MOST_LABELLED) return;
    const label = shortened(name) + (is_absent ? " (gone)" : "");
    const half = pen.measureText(label).width / 2;
    write(label, Math.min(Math.max(across(x), half), canvas.clientWidth - half), up(y) - 10, "center");
  });
}
