// Small SVG charts. All text goes in through textContent, so a name in a log is never markup.

function svgNode(parent, tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  parent.append(node);
  return node;
}

function roundTicks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find(factor => factor * power >= rough) * power, ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) ticks.push(Number((n * step).toPrecision(6)));
  return ticks;
}

// Draws title, axes and grid, and returns what is needed to draw into them.
function chart(parent, { title, xLabel = "", xRange, yValues, width, height, leastSpan = 1e-6, xTicks }) {
  const left = 42, right = width - 8, top = 22, bottom = height - (xLabel ? 34 : 18);
  const least = Math.min(...yValues), most = Math.max(...yValues);
  const pad = Math.max((most - least) * 0.06, (leastSpan - (most - least)) / 2), low = least - pad, high = most + pad;
  const x = value => left + (value - xRange[0]) / (xRange[1] - xRange[0]) * (right - left);
  const y = value => bottom - (value - low) / (high - low) * (bottom - top);
  const svg = svgNode(parent, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  svgNode(svg, "text", { x: 4, y: 13, class: "title" }, title);
  for (const tick of roundTicks(low, high, height / 40)) {
    svgNode(svg, "line", { x1: left, x2: right, y1: y(tick), y2: y(tick), stroke: "var(--rule)" });
    svgNode(svg, "text", { x: left - 5, y: y(tick) + 4, "text-anchor": "end" }, tick);
  }
  for (const tick of xTicks ?? roundTicks(...xRange, width / 55)) {
    svgNode(svg, "text", { x: x(tick), y: bottom + 14, "text-anchor": "middle" }, tick);
  }
  svgNode(svg, "text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, xLabel);
  const points = (xs, ys) => xs.map((value, i) => `${x(value).toFixed(1)},${y(ys[i]).toFixed(1)}`);
  const line = (xs, ys, colour, thickness) => svgNode(svg, "polyline", {
    points: points(xs, ys).join(" "), fill: "none", stroke: `var(--${colour})`, "stroke-width": thickness,
  });
  return { svg, x, y, top, bottom, points, line };
}

function costChart(parent, logs) {
  const scored = logs.map((log, i) => ({ ...log, number: i + 1 })).filter(log => log.cost !== null);
  const upright = scored.filter(log => !log.fell).map(log => log.cost);
  const ceiling = 1.2 * Math.max(...upright, upright.length ? 0.01 : 1);  // A fall would dwarf the other bars.
  const every = Math.ceil(logs.length / 15), few = logs.length <= 12;
  const plot = chart(parent, {
    title: "Cost on the robot (lower is better)", xLabel: "trial", xRange: [0.4, logs.length + 0.6],
    xTicks: scored.map(log => log.number).filter(number => number % every === 0),
    yValues: [0, ceiling], width: 500, height: 210,
  });
  const width = Math.min(60, 0.7 * (plot.x(1) - plot.x(0)));
  for (const log of scored) {
    const top = plot.y(log.fell ? ceiling : log.cost), centre = plot.x(log.number);
    const bar = svgNode(plot.svg, "rect", {
      x: centre - width / 2, y: top, width, height: plot.y(0) - top, fill: `var(--${log.fell ? "fell" : "corrected"})`,
    });
    svgNode(bar, "title", {}, `${log.name}: ${log.remark}`);
    if (few) svgNode(plot.svg, "text", { x: centre, y: top - 4, "text-anchor": "middle" }, log.fell ? "fell" : log.cost.toFixed(2));
  }
}

const TRACES = { goal: 1, nominal: 1.2, measured: 2.2, corrected: 1.3 };  // In drawing order, with their thickness.

function jointChart(parent, log, joint, large) {
  const names = Object.keys(TRACES).filter(name => log.traces[name]);
  const errors = Object.values(log.errors).map(values => `${values[joint].toFixed(2)}°`).join(" → ");
  const plot = chart(parent, {
    title: large ? `${log.joints[joint]}, degrees${errors && `. Mean error ${errors}`}` : `${log.joints[joint]}  ${errors}`,
    xLabel: large ? "time, s" : "", xRange: [0, log.time.at(-1)], leastSpan: 4,
    yValues: names.flatMap(name => log.traces[name][joint]),
    width: large ? Math.max(340, parent.clientWidth) : 260, height: large ? 300 : 130,
  });
  for (const name of names) plot.line(log.time, log.traces[name][joint], name, TRACES[name] * (large ? 1 : 0.6));
  return plot;
}

function biasChart(parent, curve) {
  const bound = sign => curve.mean.map((mean, i) => mean + 2 * sign * curve.deviation[i]), reach = curve.x.at(-1);
  const plot = chart(parent, {
    title: curve.title, xLabel: curve.input, xRange: [-reach, reach], yValues: [...bound(-1), ...bound(1), 0],
    width: 340, height: 190,
  });
  const unseen = Math.max(0, plot.x(reach) - plot.x(curve.seen));
  for (const x of [plot.x(-reach), plot.x(reach) - unseen]) {
    svgNode(plot.svg, "rect", { x, y: plot.top, width: unseen, height: plot.bottom - plot.top, fill: "var(--goal)", opacity: 0.18 });
  }
  const outline = [...plot.points(curve.x, bound(1)), ...plot.points(curve.x, bound(-1)).reverse()];
  svgNode(plot.svg, "polygon", { points: outline.join(" "), fill: "var(--corrected)", opacity: 0.2 });
  plot.line(curve.x, curve.mean, "corrected", 1.8);
}

function showLegend(parent, names) {
  parent.replaceChildren(...names.map(name => {
    const entry = Object.assign(document.createElement("span"), { textContent: name });
    entry.style.setProperty("--colour", `var(--${name})`);
    return entry;
  }));
}
