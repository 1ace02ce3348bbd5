// The live view. It asks for the state a few times a second and keeps none of its own.
import { $, action, call, element, failure, render } from "./common.js";
import { drawArm, drawTrace } from "./drawing.js";

const clock = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
const degrees = (value) => (value == null ? "–" : `${Math.round(value)}°`);
let naming = Promise.resolve();
let typed = false;

function showAlerts(problems, notices) {
  const failed = Date.now() < failure.until ? [failure.text] : [];
  const alerts = [...[...failed, ...problems].map((text) => ["bad", text]), ...notices.map((text) => ["warning", text])];
  render($("alerts"), alerts, () => alerts.map(([className, text]) => element("p", { className }, text)));
}

function showControls({ take, protocol, subject, calibrated, simulated, disk_seconds_left: left }) {
  const busy = Boolean(take || protocol?.running);
  $("status").textContent = take ? `● ${clock(take.seconds)}` : calibrated ? "Ready" : "Not calibrated";
  $("status").classList.toggle("recording", Boolean(take));
  const room = left > 7200 ? `${Math.floor(left / 3600)} h` : `${Math.floor(left / 60)} min`;
  $("disk").textContent = `${simulated ? "Simulated rig · " : ""}${room} left on the disk`;
  $("when-idle").hidden = busy;
  $("when-busy").hidden = !busy;
  $("subject").disabled = $("task").disabled = busy;
  if (!typed) $("subject").value = subject ?? "";
  if (take && !protocol?.running) $("task").value = take.task ?? "";

  $("cue").hidden = !protocol;
  if (protocol) {
    $("cue").className = protocol.phase === "done" ? "go" : protocol.phase;
    $("countdown").textContent = { busy: "…", done: "✓", failed: "!" }[protocol.phase] ?? Math.ceil(protocol.seconds_left);
    $("cue-title").textContent = (protocol.phase === "ready" ? "Next: " : "") + protocol.title;
    $("cue-text").textContent = protocol.instruction;
    $("cue-progress").value = protocol.seconds ? 1 - protocol.seconds_left / protocol.seconds : 1;
  }
  render($("results"), protocol?.results ?? [], (results) =>
    [...results].reverse().map(({ good, text }) => element("li", { className: good ? "good" : "warning" }, text)));
}

function showDevices({ streams, nodes }) {
  const devices = [
    ...Object.entries(streams).map(([name, { ok, rate_hz, lost }]) =>
      [name.replace("imu.", ""), ok, ok ? `${Math.round(rate_hz)} Hz, ${lost} lost` : "no data"]),
    ...Object.entries(nodes).map(([name, state]) => [`node ${name}`, state === "ok", state]),
  ];
  render($("devices"), devices, () => devices.map(([name, ok, detail]) =>
    element("div", { className: ok ? "" : "bad" }, element("b", {}, name), element("small", {}, detail))));
}

function showChannels({ channels }) {
  render($("channels"), channels.map(({ name }) => name), (names) => names.map((name) =>
    element("div", {}, element("p", {}, element("b", {}, name), element("span")), element("canvas"))));
  channels.forEach(({ fault, rms, trace }, index) => {
    const card = $("channels").children[index];
    card.className = fault ? "bad" : "";
    Object.assign(card.querySelector("span"), { className: fault ? "" : "good", textContent: fault ?? `ok ${Math.round(rms)} µV` });
    drawTrace(card.querySelector("canvas"), trace, fault);
  });
}

function showArm({ arm, side, angles, prediction, model }) {
  drawArm($("arm"), arm, side === "left");
  const rows = Object.entries(angles).map(([name, value]) => [name, degrees(value), model ? degrees(prediction[name]) : ""]);
  render($("angles"), rows, () => rows.map(([name, ...values]) =>
    element("tr", {}, element("th", {}, name), ...values.map((value) => element("td", {}, value)))));
  if (!$("model").disabled && document.activeElement !== $("model")) $("model").value = model ?? "";
}

let lastTake;

async function poll() {
  if (!document.hidden) {
    try {
      const state = await call("GET", "state");
      showAlerts(state.problems, state.notices);
      for (const show of [showControls, showDevices, showChannels, showArm]) show(state);
      if (lastTake !== (lastTake = state.take?.name)) dispatchEvent(new Event("takechange"));
    } catch {
      showAlerts(["The gateway does not answer. A take that was running goes on."], []);
      Object.assign($("status"), { textContent: "Offline", className: "pill" });
    }
  }
  setTimeout(poll, 150);
}

// A button waits for the subject's name to be stored, and does nothing if it could not be.
const afterNaming = (work) => action(async () => {
  if (typed) await name();
  await work();
});

function name() {
  const subject = $("subject").value;
  naming = naming.catch(() => {}).then(() => call("PUT", "subject", { subject })).then(() => {
    typed = $("subject").value !== subject;
  });
  return naming;
}

$("subject").oninput = () => (typed = true);
$("subject").onchange = () => name().catch((error) => Object.assign(failure, { text: error.message, until: Date.now() + 10000 }));
$("start").onclick = afterNaming(() => call("POST", "start", { task: $("task").value }));
$("calibrate").onclick = afterNaming(() => call("POST", "protocol", { stages: ["calibration"] }));
$("guide").onclick = afterNaming(() => call("POST", "protocol", {}));
$("stop").onclick = action(() => call("POST", "stop"));
$("model").onchange = action(() => call("PUT", "model", { model: $("model").value || null }));
$("when-busy").onsubmit = action(async () => {
  const { time } = await call("POST", "mark", { text: $("note").value });
  Object.assign($("note"), { value: "", placeholder: `Marked at ${clock(time)}` });
});
poll();
