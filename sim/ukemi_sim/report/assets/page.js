// Ties the data to the charts and the controls.

const element = id => document.getElementById(id);
const report = JSON.parse(element("data").textContent);
const mean = values => values.reduce((sum, value) => sum + value, 0) / values.length;

function showLogs() {
  let log, drawFall, detail, cursor, time = 0, playing = !matchMedia("(prefers-reduced-motion: reduce)").matches, last;

  function draw() {
    const playback = log.playback, frame = Math.max(0, playback.time.findLastIndex(at => at <= time));
    const hue = report.bias ? 208 : 30;
    if (playback.logged) drawRobot(element("logged"), playback, playback.logged[frame], 215, 10);
    if (playback.cords) drawRig(element("simulated"), playback, frame, hue);
    else drawRobot(element("simulated"), playback, playback.simulated[frame], hue, 75);
    drawFall(time - (log.fall?.start ?? 0));
    element("time").value = time;
    element("clock").textContent = `${time.toFixed(2)} s`;
    element("play").textContent = playing ? "Pause" : "Play";
    cursor.setAttribute("x", detail.x(time));
  }

  function selectJoint(joint) {
    element("detail").replaceChildren();
    detail = jointChart(element("detail"), log, joint, true);
    cursor = svgNode(detail.svg, "rect", { y: detail.top, width: 1, height: detail.bottom - detail.top, fill: "var(--faint)" });
    [...element("joints").children].forEach((button, i) => button.setAttribute("aria-pressed", i === joint));
    draw();
  }

  function selectLog(index) {
    log = report.logs[index];
    drawFall = showFall(log.fall);
    showMarkers(log.markers);
    element("logged").parentElement.hidden = !log.playback.logged;
    element("rig-caption").hidden = !log.markers;
    time = Math.max(0, (log.fall?.start ?? 0) - 0.5);
    element("time").max = log.playback.time.at(-1);
    element("remark").textContent = log.remark;
    element("logged-caption").textContent = log.playback.floating
      ? "Logged joints and attitude. No sensor gives the place on the floor, so that is the simulation's."
      : "Logged joints.";
    const errors = Object.entries(log.errors).map(([name, values]) => `${mean(log.counted.map(joint => values[joint])).toFixed(2)}° ${name}`);
    const source = log.learned_from ? " The bias was learned from this log."
      : log.partly_seen ? " The bias was learned from the same recording, between other times." : " The bias has not seen this log.";
    element("errors").textContent = !errors.length ? "" : `Mean open-loop error: ${errors.join(", ")}.${report.bias ? source : ""}`;
    showLegend(element("legend"), Object.keys(log.traces));
    element("joints").replaceChildren(...(log.joints.length > 1 ? log.joints : []).map((_, joint) => {
      const button = Object.assign(document.createElement("button"), { type: "button", onclick: () => selectJoint(joint) });
      jointChart(button, log, joint, false);
      return button;
    }));
    selectJoint(log.errors.nominal?.indexOf(Math.max(...log.errors.nominal)) ?? 0);
  }

  function animate(now) {
    if (playing && last !== undefined) {
      time = (time + (now - last) / 1000 * element("pace").value) % log.playback.time.at(-1);
      draw();
    }
    last = now;
    requestAnimationFrame(animate);
  }

  element("log").append(...report.logs.map(({ name }, i) => new Option(name, i, false, i === report.selected)));
  element("log").onchange = event => selectLog(Number(event.target.value));
  element("play").onclick = () => { playing = !playing; draw(); };
  element("time").oninput = event => { time = Number(event.target.value); playing = false; draw(); };
  for (const canvas of document.querySelectorAll("canvas")) dragToTurn(canvas, draw);
  if (report.logs[0].playback.planar) Object.assign(camera, { azimuth: -Math.PI / 2, elevation: 0 });
  if (report.logs[0].playback.cords) Object.assign(camera, { azimuth: -1.3, elevation: 0.6 });
  Object.assign(camera, report.logs[0].playback.camera);
  selectLog(report.selected);
  requestAnimationFrame(animate);
}

if (element("costs")) costChart(element("costs"), report.logs);
if (report.logs.length) showLogs();
for (const curve of report.bias?.curves ?? []) biasChart(element("curves"), curve);
