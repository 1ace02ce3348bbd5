// The study view: sessions, participants, amendments, backups and publishing.
import { $, action, call, element, failure, render } from "./common.js";

const encoded = (name) => name.split("/").map(encodeURIComponent).join("/");
const tone = { good: "good", warning: "warning", unchecked: "", rejected: "" };
const fieldsOf = (form) => Object.fromEntries(new FormData(form));
let participants = {};
let amending = "";
let refreshes = 0;

function sessionRow({ session, subject, task, verdict, reason, usable_s, copy }) {
  const facts = [subject, task, `${(usable_s / 60).toFixed(1)} usable min`, `copy: ${copy}`, reason].filter(Boolean);
  const amend = () => {
    $("amend").reset();
    $("amend-title").textContent = `Amend ${(amending = session)}`;
    $("amend-dialog").showModal();
  };
  const links = [
    element("a", { href: `api/report/${encoded(session)}` }, "Report"),
    element("a", { href: `api/download/${encoded(session)}` }, "Download"),
    element("a", { href: "#study", onclick: amend }, "Amend"),
  ];
  return element("div", { className: "session" },
    element("div", {}, element("b", {}, session), " ", element("span", { className: tone[verdict] ?? "bad" }, verdict),
      element("small", {}, facts.join(" · "))),
    ...(copy === "freed" || verdict === "unclosed" ? [] : links));
}

function overviewRows(cells) {
  const tasks = [...new Set(cells.map(({ task }) => task))].sort();
  const people = [...new Set([...Object.keys(participants), ...cells.map(({ subject }) => subject)])].sort();
  const row = (tag, texts) => element("tr", {}, ...texts.map((text) => element(tag, {}, text ?? "(none)")));
  const cell = (subject, task) => {
    const found = cells.find((own) => own.subject === subject && own.task === task);
    if (!found) return "–";
    const verdicts = Object.entries(found.verdicts).map(([verdict, count]) => `${count} ${verdict}`);
    return `${found.usable_minutes.toFixed(1)} min (${verdicts.join(", ")})${found.without_copy ? ", no copy" : ""}`;
  };
  const consent = (subject) => (Object.hasOwn(participants, subject) ? (participants[subject].consent_to_share ? "yes" : "no") : "not listed");
  return [row("th", ["participant", "consent", ...tasks]),
    ...people.map((subject) => row("td", [subject, consent(subject), ...tasks.map((task) => cell(subject, task))]))];
}

async function refresh() {
  const number = ++refreshes;
  $("study-view").ariaBusy = true;
  const study = await call("GET", "study").finally(() => number === refreshes && ($("study-view").ariaBusy = null));
  if (number !== refreshes) return;
  participants = study.participants;
  render($("sessions"), study.sessions, (all) => (all.length ? [...all].reverse().map(sessionRow) : ["None yet."]));
  render($("overview"), [study.cells, participants], () => overviewRows(study.cells));
  render($("backup").elements.disk, study.disks, (disks) => disks.map((disk) => new Option(disk)));
  render($("model"), study.models, (models) => [new Option("No model", ""), ...models.map((model) => new Option(model))]);
}

function route() {
  const shown = location.hash === "#study" ? "study" : "live";
  for (const view of ["live", "study"]) {
    $(`${view}-view`).hidden = view !== shown;
    $(`to-${view}`).ariaCurrent = view === shown ? "page" : null;
  }
  refresh().catch((error) => Object.assign(failure, { text: error.message, until: Date.now() + 10000 }));
}

// A form whose work gives text to show.
function submits(id, work) {
  $(id).onsubmit = action(async (event) => {
    const text = await work(fieldsOf($(id)), event.submitter.value);
    Object.assign($("output"), { hidden: false, textContent: text }).scrollIntoView();
    await refresh();
  });
}

$("participant").elements.subject.onchange = ({ target }) => {
  const known = Object.hasOwn(participants, target.value) ? participants[target.value] : {};
  for (const field of $("participant").querySelectorAll("[name]:not([name=subject])"))
    field[field.type === "checkbox" ? "checked" : "value"] = known[field.name] ?? "";
};

submits("participant", async ({ subject, consent_to_share, ...others }, button) => {
  if (button === "find") {
    const { found } = await call("POST", "find", { subject });
    return found.map(({ kind, path, detail }) => `${kind}: ${path} ${detail}`).join("\n") || "Nothing was found.";
  }
  const fields = Object.fromEntries(Object.entries(others).map(([key, value]) => [key, value || null]));
  await call("PUT", "participant", { subject, fields: { ...fields, consent_to_share: Boolean(consent_to_share) } });
  if (button !== "fitting") return `Saved ${subject}.`;
  return `Fitting ${(await call("POST", "fitting", { subject })).fitting} has begun. It needs a calibration of its own.`;
});
submits("backup", async ({ disk, free }) => (await call("POST", "backup", { disk, free: Boolean(free) })).text);
submits("publish", async (fields) => (await call("POST", "publish", fields)).text);
submits("amend", async ({ subject, side, span, bad, swap_channels, swap_sensors, reject_take, reason }) => {
  $("amend-dialog").close();
  const pair = (text) => (text ? text.split(",").map((name) => name.trim()) : null);
  const { amendments, warnings } = await call("POST", `amend/${encoded(amending)}`, { changes: {
    subject: subject || null,
    side: side || null,
    reject_spans: span ? [span.split(":").map(Number)] : [],
    bad_channels: bad ? [bad] : [],
    swap_channels: pair(swap_channels),
    swap_sensors: pair(swap_sensors),
    reject_take: Boolean(reject_take),
    reason,
  } });
  return [`${amending}: ${amendments.at(-1).change}`, ...warnings].join("\n");
});
$("amend-close").onclick = () => $("amend-dialog").close();
addEventListener("hashchange", route);
addEventListener("takechange", () => location.hash === "#study" && route());
route();
