// The EMG traces and the arm.

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);

function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return { pen, width, height };
}

// `peaks` holds the largest µV of each moment. A quiet channel is not blown up to look like a loud one.
export function drawTrace(canvas, peaks, faulty) {
  const { pen, width, height } = prepare(canvas);
  const top = Math.max(100, ...peaks);
  const edge = (sign) => peaks.map((peak, i) => [
    width - ((peaks.length - 1 - i) * width) / 99,
    height / 2 + sign * (0.5 + (peak / top) * (height / 2 - 2)),
  ]);
  for (const point of [...edge(1), ...edge(-1).reverse()]) pen.lineTo(...point);
  pen.fillStyle = colour(faulty ? "--bad" : "--accent");
  pen.fill();
}

// `points` are shoulder, elbow, wrist, fingertips and thumb: x forward, y up, z to the right. Seen from ahead and aside.
export function drawArm(canvas, points, left) {
  const { pen, width, height } = prepare(canvas);
  const scale = Math.min(width / 1.05, height / 1.35);
  const place = ([x, y, z]) => [
    width / 2 + (left ? 1 : -1) * (0.75 * z + 0.55 * x - 0.3) * scale,
    height * 0.42 - (y - 0.12 * x) * scale,
  ];
  const line = (thickness, style, ...through) => {
    pen.beginPath();
    for (const point of through) pen.lineTo(...place(point));
    Object.assign(pen, { lineWidth: thickness * scale, strokeStyle: colour(style), lineCap: "round", lineJoin: "round" });
    pen.stroke();
  };
  line(0.17, "--line", [0, 0.19, 0], [0, 0.15, 0]);
  line(0.24, "--line", [0, -0.1, 0], [0, -0.45, 0]);
  line(0.09, "--line", [0, -0.02, 0.16], [0, -0.02, -0.15], [0, -0.52, -0.2]);
  if (!points) return;
  [0.075, 0.06, 0.045].forEach((thickness, i) => points[i + 1] && line(thickness, "--accent", points[i], points[i + 1]));
  if (points[4]) line(0.025, "--accent", points[2], points[4]);
  for (const joint of points.slice(0, 3)) line(0.025, "--card", joint, joint.map((value) => value + 1e-4));
}
