// Draws a robot's shapes on a plain canvas, back to front, from a camera that follows it.

const camera = { azimuth: -0.9, elevation: 0.25 };
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const along = (point, axis, length) => point.map((value, i) => value + axis[i] * length);

function dragToTurn(canvas, draw) {
  canvas.onpointermove = event => {
    if (!event.buttons) return;
    camera.azimuth -= event.movementX / 100;
    camera.elevation = Math.min(1.4, Math.max(0, camera.elevation + event.movementY / 200));
    draw();
  };
}

function drawRobot(canvas, playback, frame, hue, saturation) {
  const ratio = window.devicePixelRatio || 1, context = canvas.getContext("2d");
  canvas.width = canvas.clientWidth * ratio;
  canvas.height = canvas.clientHeight * ratio;
  const { azimuth, elevation } = camera, height = playback.height || 0.3, scale = 0.78 * canvas.height / height;
  const eye = [Math.cos(azimuth) * Math.cos(elevation), Math.sin(azimuth) * Math.cos(elevation), Math.sin(elevation)];
  const right = [-Math.sin(azimuth), Math.cos(azimuth), 0], up = cross(eye, right);
  const vector = start => frame.slice(start, start + 3).map(value => value / 1000);
  const followed = vector(9 * (playback.flier ?? 0)), level = 0.45 * height;  // A flier is the shape to follow upwards too.
  const focus = playback.focus ?? [followed[0], followed[1], playback.flier == null ? level : Math.max(level, followed[2])];
  const project = point => {
    const relative = along(point, focus, -1);
    return [canvas.width / 2 + scale * dot(relative, right), canvas.height / 2 - scale * dot(relative, up)];
  };
  const path = points => {
    context.beginPath();
    for (const point of points) context.lineTo(...project(point));
  };

  if (playback.floating) {
    const cell = playback.cell ?? 0.05, [x, y] = focus.map(value => Math.round(value / cell) * cell), reach = 16 * cell;
    context.strokeStyle = "rgba(128, 140, 156, 0.3)";
    for (let offset = -reach; offset <= reach + 1e-9; offset += cell) {
      path([[x + offset, y - reach, 0], [x + offset, y + reach, 0]]);
      context.stroke();
      path([[x - reach, y + offset, 0], [x + reach, y + offset, 0]]);
      context.stroke();
    }
  }

  const shapes = playback.shapes.map((shape, i) => ({ ...shape, centre: vector(9 * i), x: vector(9 * i + 3), z: vector(9 * i + 6) }));
  const isLow = shape => playback.cords || (playback.floating && shape.centre[2] < 0.15 * height);
  const isFlat = shape => Boolean(isLow(shape)) && shape.size[2] < 0.2 * shape.size[0];
  shapes.sort((a, b) => isFlat(b) - isFlat(a) || dot(a.centre, eye) - dot(b.centre, eye));  // Soles lie under the rest.
  context.lineCap = context.lineJoin = "round";
  for (const { kind, size, centre, x, z, corners, faces, hue: own } of shapes) {
    const colour = light => `hsl(${own ?? hue} ${saturation}% ${light}%)`;
    if (faces) {  // A hull is convex, so the faces that look at the camera cover nothing of each other.
      const y = cross(z, x), placed = corners.map(([a, b, c]) => along(along(along(centre, x, a), y, b), z, c));
      for (const face of faces) {
        const [a, b, c] = face.map(i => placed[i]), normal = cross(along(b, a, -1), along(c, a, -1));
        if (dot(normal, eye) <= 0) continue;
        path([a, b, c, a]);
        context.fillStyle = context.strokeStyle = colour(52 + 24 * dot(normal, [0.5, -0.2, 0.84]) / Math.hypot(...normal));
        context.lineWidth = ratio / 2;
        context.fill();
        context.stroke();
      }
      continue;
    }
    if (kind === "cylinder") {  // As a stack of discs, from the far face to the near one.
      const y = cross(z, x), near = Math.sign(dot(z, eye)) || 1;
      for (let slice = -6; slice <= 6; slice++) {
        const middle = along(centre, z, near * size[2] * slice / 6), turns = Array.from({ length: 25 }, (_, i) => i * Math.PI / 12);
        path([...slice < 6 ? [] : [middle], ...turns.map(turn => along(along(middle, x, size[0] * Math.cos(turn)), y, size[0] * Math.sin(turn)))]);
        Object.assign(context, { fillStyle: colour(slice < 6 ? 45 : 66), strokeStyle: colour(slice < 6 ? 45 : 28), lineWidth: ratio });
        context.fill();
        context.stroke();
      }
      continue;
    }
    if (kind !== "box") {
      const half = size[2] - size[0] + 1e-4;
      for (const [light, inset] of [[28, 0], [62, 2 * ratio]]) {
        path([along(centre, z, -half), along(centre, z, half)]);
        context.strokeStyle = colour(light);
        context.lineWidth = Math.max(1, 2 * size[0] * scale - inset);
        context.stroke();
      }
      continue;
    }
    const axes = [x, cross(z, x), z];
    axes.forEach((axis, i) => {
      const sign = Math.sign(dot(axis, eye)), j = (i + 1) % 3, k = (i + 2) % 3, middle = along(centre, axis, sign * size[i]);
      path([[1, 1], [1, -1], [-1, -1], [-1, 1]].map(([a, b]) => along(along(middle, axes[j], a * size[j]), axes[k], b * size[k])));
      context.closePath();
      context.fillStyle = colour(58 + 18 * sign * dot(axis, [0.5, -0.2, 0.84]));
      context.strokeStyle = colour(28);
      context.lineWidth = ratio;
      context.fill();
      context.stroke();
    });
  }
  return { context, path, ratio };
}

// Draws a simulated rig with its cords, and over it the markers as the camera saw them.
function drawRig(canvas, playback, index, hue) {
  const { context, path, ratio } = drawRobot(canvas, playback, playback.simulated[index], hue, 75);
  const style = getComputedStyle(canvas);
  Object.assign(context, { strokeStyle: style.getPropertyValue("--fell"), lineWidth: ratio });
  for (const cord of playback.cords[index]) {
    path(cord.flatMap((_, i) => i % 3 ? [] : [cord.slice(i, i + 3)]));
    context.stroke();
  }
  Object.assign(context, { strokeStyle: style.getPropertyValue("--measured"), lineWidth: 5 * ratio });
  for (const marker of playback.markers?.[index] ?? []) {
    path([marker, along(marker, [1, 1, 1], 1e-5)]);
    context.stroke();
  }
}
