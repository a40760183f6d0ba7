"use strict";
// Checking, calibrating and measuring, and the list of what they made.
// Names and messages only ever go into the page as text.

const LEVELS = { ok: "ok", warning: "Warning", failed: "Failed" };
const STATES = { unfinished: "Unfinished", refused: "Refused", unreadable: "Cannot be read" };
let listed = { entries: [] };
let shownConclusion = null;

function element(name, properties = {}, ...children) {
  const node = Object.assign(document.createElement(name), properties);
  node.append(...children.filter(Boolean));
  return node;
}

const clock = (time) => time.toLocaleTimeString([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
const isToday = (time) => time.toDateString() === new Date().toDateString();
const dayOf = (time) => time.toLocaleDateString([], { day: "numeric", month: "short", year: "numeric" });

function actionsFor(entry) {
  const query = { token: listed.report_token, entry: entry.id };
  const link = { href: address("/report", query), target: "_blank", rel: "noopener noreferrer" };
  const goOn = { className: "go-on starts-work", onclick: () => askTo("go on", { entry: entry.id }) };
  return [
    entry.has_report && element("a", link, entry.state === "refused" ? "See why" : "Report"),
    entry.state === "unfinished" && element("button", goOn, "Go on"),
  ].filter(Boolean);
}

function itemFor(entry) {
  const { warnings, sample, notes } = entry;
  const began = new Date(entry.began);
  const name = entry.kind === "calibration" ? "Calibration" : sample || "No name";
  const count = `${warnings.length} warning${warnings.length > 1 ? "s" : ""}`;
  return element(
    "li",
    { className: `${entry.kind} ${entry.state}` },
    element(
      "div",
      { className: "line" },
      element("time", { className: "note" }, clock(began)),
      element("bdi", { title: `${name.slice(0, 500)}\n${entry.id}` }, name),
      ...actionsFor(entry),
    ),
    !isToday(began) && element("p", { className: "note" }, dayOf(began)),
    notes && element("p", { className: "note notes", title: notes.slice(0, 500) }, notes),
    entry.state !== "done" && element("p", { className: "doubt" }, `${STATES[entry.state]}. ${entry.detail}`),
    warnings.length &&
      element(
        "details",
        { className: "doubt" },
        element("summary", {}, count, element("span", {}, `: ${warnings[0]}`)),
        ...warnings.map((warning) => element("p", {}, warning)),
      ),
  );
}

async function refreshList() {
  let latest;
  try {
    latest = await (await fetch(address("/list"))).json();
  } catch {
    return; // polling tells of a server that has gone
  }
  if (JSON.stringify(latest) === JSON.stringify(listed)) return;
  listed = latest;
  byId("entries").replaceChildren(...listed.entries.map(itemFor));
  say("folder", `${listed.entries.length ? "" : "Nothing yet. "}Results go into the folder “${listed.folder}”.`);
  shownConclusion = null;
}

// Lines whose columns are set apart by spaces, as the plan's are, keep them.
function withTable(words) {
  const lines = words.split("\n");
  const first = lines.findIndex((line) => /\S {2,}\S/.test(line));
  return first < 1 ? [words] : [lines.slice(0, first).join("\n"), element("pre", {}, lines.slice(first).join("\n"))];
}

function showConclusion({ began, conclusion }) {
  if (shownConclusion === began) return;
  shownConclusion = began;
  say("verdict", conclusion.text);
  const entry = listed.entries.find(({ id }) => id === conclusion.entry);
  byId("next").replaceChildren(...(entry ? actionsFor(entry) : []));
  const rows = conclusion.rows.map(([level, subject, words]) =>
    element(
      "tr",
      { className: level },
      level && element("td", { className: "level" }, LEVELS[level]),
      subject && element("th", { colSpan: level ? 1 : 2 }, subject),
      element("td", { colSpan: subject ? 1 : 2 }, ...withTable(words)),
    ),
  );
  byId("findings").replaceChildren(...rows);
}

function showProgress({ began, stage, done, total, stopping, picture_nm }) {
  const seconds = Math.max(Math.round(Date.now() / 1000 - began), 0);
  const step = total > 1 ? `${stage}: ${done} of ${total}` : stage;
  say("stage", stopping ? "Stopping, as soon as the step in hand allows" : step);
  say("elapsed", `${Math.floor(seconds / 60)}:${`${seconds % 60}`.padStart(2, "0")}`);
  if (total > 1 && !stopping) byId("bar").value = done / total;
  else byId("bar").removeAttribute("value");
  byId("bar").hidden = Boolean(state.day.question);
  byId("halt").disabled = stopping;
  if (state.rough_picture) byId("rough-image").src = state.rough_picture;
  if (picture_nm) say("rough-nm", `${short(picture_nm, 4)} nm`);
}

// It takes the place of the camera's view, until the light comes on again.
const isShowingResult = () => Boolean(state.day.activity?.conclusion?.has_picture) && state.light.on !== true && !state.switching;

function showActivity({ activity, busy }) {
  byId("activity").hidden = !activity;
  if (!activity) return;
  byId("activity").className = activity.conclusion?.level ?? "running";
  say("activity-title", activity.title);
  byId("running").hidden = byId("halt").hidden = !busy;
  byId("concluded").hidden = byId("dismiss").hidden = byId("next").hidden = busy;
  byId("rough").hidden = !activity.pictures;
  byId("result").hidden = !isShowingResult();
  if (state.result_picture) byId("result-image").src = state.result_picture;
  say("log", activity.lines.join("\n"));
  if (busy) showProgress(activity);
  else showConclusion(activity);
}

function showQuestion({ question, busy }, before) {
  byId("question").hidden = !question;
  if (!question) return;
  say("question-text", question.text);
  byId("decline").hidden = !question.can_stop;
  byId("decline").textContent = busy ? "Stop" : "Cancel";
  if (question.number !== before?.question?.number) {
    // A second click on the last question must not answer this one.
    byId("confirm").disabled = true;
    setTimeout(() => (byId("confirm").disabled = false), 500);
    byId("question").scrollIntoView({ block: "nearest" });
  }
}

function showDay(before) {
  const { day } = state;
  if (day.concluded !== before?.concluded || day.busy !== before?.busy) refreshList();
  for (const button of document.querySelectorAll(".starts-work")) button.disabled = day.busy;
  const { calibration, calibrated, sample, notes } = day.bench;
  const made = calibrated && new Date(calibrated);
  const when = made ? ` ${isToday(made) ? "today" : `on ${dayOf(made)}`} at ${clock(made)}.` : "";
  say("calibration", calibration + when);
  byId("sample").placeholder = sample;
  byId("notes").placeholder = notes;
  showActivity(day);
  showQuestion(day, before);
  say("alarm", day.alarm && `THE LIGHT MAY BE ON. Switch it off by hand now.\n${day.alarm}`);
  byId("disconnected").hidden = !day.disconnected;
  say("disconnected-text", day.disconnected);
  const sign = day.question ? "Waiting for you · " : day.busy ? "Working · " : "";
  document.title = `${sign}${document.querySelector("h1").textContent}: hsphr live`;
}

function connectDay() {
  for (const action of ["check", "calibrate", "dismiss", "reconnect"]) {
    byId(action).onclick = () => askTo(action);
  }
  byId("measure").onclick = () => askTo("measure", { sample: byId("sample").value, notes: byId("notes").value });
  byId("halt").onclick = byId("decline").onclick = () => askTo("stop");
  byId("confirm").onclick = () => askTo("confirm", { question: state.day.question?.number ?? 0 });
  // Whoever switches the light on wants the view, and good news can make room for it.
  byId("light-on").addEventListener("click", () => {
    if (state.day.activity?.conclusion?.level === "ok") askTo("dismiss");
  });
  addEventListener("focus", refreshList);
}
