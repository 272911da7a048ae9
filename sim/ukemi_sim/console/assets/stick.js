// Keys, the stick and a gamepad. While one is held, its deflection is sent again and again; silence stops the robot.

const KEYS = {
  KeyW: [1, 0, 0], ArrowUp: [1, 0, 0], KeyS: [-1, 0, 0], ArrowDown: [-1, 0, 0], KeyQ: [0, 1, 0], KeyE: [0, -1, 0],
  KeyA: [0, 0, 1], ArrowLeft: [0, 0, 1], KeyD: [0, 0, -1], ArrowRight: [0, 0, -1],
};
const GAMEPAD = { deadMan: 5, stop: 1, emergencyStop: 8 };  // The standard layout's right shoulder, B and Back.
const DEAD_ZONE = 0.15, REPEAT = 80;  // ms
const heldKeys = new Set();
let stick = null, wasDriving = false, padWasLost = false;

const beyondDeadZone = value => Math.abs(value) < DEAD_ZONE ? 0 : value;
const clip = value => Math.max(-1, Math.min(1, value));

function gamepadDeflection() {
  const pad = [...navigator.getGamepads?.() ?? []].find(one => one?.mapping === "standard");
  if (pad?.buttons[GAMEPAD.emergencyStop].pressed) ask("emergency_stop");
  else if (pad?.buttons[GAMEPAD.stop].pressed) ask("stop");
  if (!pad?.buttons[GAMEPAD.deadMan].pressed) padWasLost = false;
  else if (!padWasLost) return [-pad.axes[1], -pad.axes[2], -pad.axes[0]].map(beyondDeadZone);
  return [0, 0, 0];
}

function steer() {
  const inputs = [...[...heldKeys].map(code => KEYS[code]), stick ?? [0, 0, 0], gamepadDeflection()];
  const [forward, left, turn] = [0, 1, 2].map(axis => clip(inputs.reduce((sum, input) => sum + input[axis], 0)));
  const isDriving = Boolean(forward || left || turn);
  if (isDriving || wasDriving) ask("drive", { forward, left, turn, seen: known.sent ?? 0 });
  wasDriving = isDriving;
  element("knob").style.translate = `${-85 * (turn || left)}% ${-85 * forward}%`;
}

function letGo() {
  heldKeys.clear();
  stick = null;
  padWasLost = true;
  steer();
}

function listenToKeys(target) {
  target.addEventListener("keydown", event => {
    const isTyping = event.target.matches?.("input:not([type=checkbox], [type=range])");
    if (event.code === "Escape") ask("emergency_stop");
    else if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
    else if (event.code === "Space") {
      event.target.blur?.();  // Or Firefox would press the button that has the focus, as the key comes up.
      ask("stop");
    } else if (!KEYS[event.code] || element("tab-drive").hidden || event.target.matches?.("select")) return;
    else if (!event.repeat) heldKeys.add(event.code);
    event.preventDefault();
    event.stopImmediatePropagation();  // viser would fly its camera by the same keys.
    steer();
  }, true);
  target.addEventListener("keyup", event => {
    if (event.key === "Meta") heldKeys.clear();  // macOS tells of no key that is released while that one is down.
    if (heldKeys.delete(event.code)) steer();
  }, true);
  target.addEventListener("blur", letGo);
}

function moveStick(event) {
  const box = element("stick").getBoundingClientRect();
  const forward = beyondDeadZone(1 - 2 * (event.clientY - box.top) / box.height);
  const across = beyondDeadZone(1 - 2 * (event.clientX - box.left) / box.width);
  stick = element("sidestep").checked ? [forward, across, 0] : [forward, 0, across];
}

element("stick").onpointerdown = event => {
  element("stick").setPointerCapture(event.pointerId);
  moveStick(event);
  steer();
};
element("stick").onpointermove = event => stick && moveStick(event);
element("stick").onlostpointercapture = letGo;
element("stick").oncontextmenu = event => event.preventDefault();
document.addEventListener("visibilitychange", letGo);
listenToKeys(window);
setInterval(steer, REPEAT);
