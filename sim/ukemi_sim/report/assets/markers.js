// A rig's markers from three sides at one scale: their targets, where they went, and where the simulator has them.

const PATHS = { target: 4, corrected: 1, nominal: 1, measured: 1.4 };  // In drawing order, with their thickness.

function showMarkers(markers) {
  const section = document.getElementById("markers"), part = name => section.querySelector(`.${name}`);
  section.hidden = !markers;
  if (!markers) return;
  const names = Object.keys(PATHS).filter(name => markers.paths[name] && !(name === "nominal" && markers.paths.corrected));
  const errors = Object.entries(markers.errors).map(([name, error]) => `${error.toFixed(2)} mm ${name}`);
  part("summary").textContent = `Mean open-loop error of the simulated markers: ${errors.join(", ")}.`;
  showLegend(part("legend"), names);
  part("charts").replaceChildren();
  const ranges = [0, 1, 2].map(axis => {
    const values = names.flatMap(name => markers.paths[name].flatMap(marker => marker[axis]));
    return [Math.min(...values), Math.max(...values)];
  });
  const spans = ranges.map(([low, high]) => high - low), half = 0.53 * Math.max(...spans, 1);
  const around = (axis, scale) => [-1, 1].map(sign => (ranges[axis][0] + ranges[axis][1]) / 2 + sign * half * scale);
  for (const [a, b] of [[0, 1], [0, 2], [1, 2]].filter(view => view.every(axis => spans[axis] > 0.1 * half))) {
    const plot = chart(part("charts"), {  // The plot is square, and `chart` pads y by 6 % on either side.
      title: `${"xyz"[b]}, mm`, xLabel: `${"xyz"[a]}, mm`, xRange: around(a, 1.12), yValues: around(b, 1), width: 334, height: 340,
    });
    for (const name of names) for (const marker of markers.paths[name]) plot.line(marker[a], marker[b], name, PATHS[name]);
  }
  part("misses").replaceChildren();
  if (markers.misses) {
    chart(part("misses"), {
      title: "Distance from the target, mm", xLabel: "time, s", xRange: [0, markers.time.at(-1)], yValues: [0, 1, ...markers.misses],
      width: Math.max(340, section.clientWidth), height: 170,
    }).line(markers.time, markers.misses, "measured", 1.4);
  }
}
