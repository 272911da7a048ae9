// Plays a coached skill, and shows the end of each of its phases.

const element = id => document.getElementById(id);
const { playback, phases } = JSON.parse(element("data").textContent);
const slider = element("frame"), last = playback.time.length - 1;
let playing = !matchMedia("(prefers-reduced-motion: reduce)").matches, clock = 0, before = null;
Object.assign(camera, playback.camera);

const caption = frame => `${phases[playback.phase[frame]]}, ${playback.time[frame].toFixed(2)} s`;
const paint = (canvas, frame) => drawRobot(canvas, playback, playback.simulated[frame], 208, 60);

const stills = [...new Set(playback.phase)].map(phase => {
  const frame = playback.phase.lastIndexOf(phase), figure = document.createElement("figure");
  const canvas = figure.appendChild(document.createElement("canvas"));
  figure.appendChild(document.createElement("figcaption")).textContent = caption(frame);
  element("strip").append(figure);
  return [canvas, frame];
});

function show(frame) {
  slider.value = frame;
  element("when").textContent = caption(frame);
  element("play").textContent = playing ? "Pause" : "Play";
  paint(element("motion"), frame);
}

function draw() {
  show(Number(slider.value));
  for (const still of stills) paint(...still);
}

function tick(now) {
  if (playing) {
    clock = (clock + (now - (before ?? now)) / 1000 * element("pace").value) % (playback.time[last] + 0.5);
    show(playback.time.findLastIndex(time => time <= clock));
  }
  before = now;
  requestAnimationFrame(tick);
}

slider.max = last;
slider.oninput = () => { playing = false; clock = playback.time[slider.value]; show(Number(slider.value)); };
element("play").onclick = () => { playing = !playing; show(Number(slider.value)); };
dragToTurn(element("motion"), draw);
window.onresize = draw;
draw();
requestAnimationFrame(tick);
