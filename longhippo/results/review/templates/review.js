// The page's state, and what the keys do to it.
const ROW_PX = 28;
const FLICKER_MS = 600;
const PEOPLE_AHEAD = 2;

const byId = (id) => document.getElementById(id);
const study = JSON.parse(byId("study").textContent);
const view = { flicker: false, contours: true, subfields: false, coronals: false };
const sets = new Map(study.sets);
const state = { listed: study.people, person: null, visit: 0, set: null, timer: null, lastingMessage: "" };
// People whose report turned out to be newer than this page.
const replaced = new Set();

const marks = new Marks(study.id, showMarks, (fault) => {
  state.lastingMessage = fault;
  say("");
  window.onbeforeunload = (event) => {
    if (marks.unsaved) event.preventDefault();
  };
});
const pictures = new Pictures((person) => {
  const slices = pictures.of(person);
  if (slices && isReplaced(person, slices)) replaced.add(person);
  if (person !== state.person) return;
  showVisits();
  if (!isTyping()) showMarks();
});

function say(text) {
  byId("message").textContent = text || state.lastingMessage;
}

function isTyping() {
  return Boolean(document.activeElement?.matches(".mark input"));
}

function isStale(person, mark) {
  return Boolean(mark?.verdict) && (!madeOn(mark.results, person) || replaced.has(person));
}

// The marks of the person and of the visits in their present results.
function presentMarks(person) {
  const present = (mark) => !mark.scans.length || person.visits.some((visit) => sameScans(visit.scans, mark.scans));
  return marks.of(person.label).filter(present);
}

const FILTERS = {
  all: () => true,
  open: (person) => !marks.get(person.label)?.verdict || isStale(person, marks.get(person.label)),
  stale: (person) => presentMarks(person).some((mark) => isStale(person, mark)),
  bad: (person) => marks.of(person.label).some((mark) => mark.verdict === "bad"),
};

function markBadge(person, mark) {
  if (!mark?.verdict) return null;
  return isStale(person, mark) ? badge("stale", `stale ${mark.verdict}`) : badge(mark.verdict);
}

// Only the rows in view exist, so that a long list costs nothing.
function showList() {
  const list = byId("list");
  const first = Math.floor(list.scrollTop / ROW_PX);
  const inView = state.listed.slice(first, first + Math.ceil(list.clientHeight / ROW_PX) + 1);
  const rows = inView.map((person, index) => {
    const badVisit = presentMarks(person).some((mark) => mark.scans.length && mark.verdict === "bad");
    const verdict = markBadge(person, marks.get(person.label));
    const row = element(
      "div",
      { className: "row", ariaCurrent: person === state.person, onclick: () => goTo(person) },
      element("span", { className: "name", title: person.label }, person.label),
      badVisit && badge("bad", "visit"),
      verdict ?? statusBadge(person),
    );
    Object.assign(row.style, { top: `${(first + index) * ROW_PX}px`, height: `${ROW_PX}px` });
    return row;
  });
  byId("rows").replaceChildren(...rows);
}

function scrollListTo(index) {
  const list = byId("list");
  byId("rows").style.height = `${state.listed.length * ROW_PX}px`;
  const lowest = (index + 3) * ROW_PX - list.clientHeight;
  list.scrollTop = Math.min(Math.max(list.scrollTop, lowest), index * ROW_PX);
}

function showProgress() {
  const count = (name) => study.people.filter(FILTERS[name]).length;
  const total = study.people.length;
  const stale = count("stale") ? `, ${count("stale")} stale` : "";
  byId("progress").textContent = `${total - count("open")} of ${total} reviewed, ${count("bad")} with a bad mark${stale}`;
  byId("save").classList.toggle("unsaved", marks.unsaved);
  byId("save").textContent = marks.unsaved ? "Save review.tsv (changed)" : "Save review.tsv";
}

// `target` is a visit, or the mark of one, or null for the person.
function formFor(target, name, remark) {
  const { person } = state;
  const mark = marks.get(person.label, target?.scans);
  const present = !target || person.visits.includes(target);
  return markForm({ name, mark, remark, stale: present && isStale(person, mark), change: (fields) => setMark(target, fields) });
}

function showVisitMarks() {
  const { person } = state;
  const visit = person.visits[state.visit];
  const present = presentMarks(person);
  const earlier = marks.of(person.label).filter((mark) => !present.includes(mark));
  const files = (target) => target.scans.map(fileName).join(", ");
  const selected = state.timer ? [] : [visit].filter(Boolean);
  byId("visit-mark").replaceChildren(
    ...selected.map((one) => formFor(one, visitName(one), files(one))),
    ...earlier.map((mark) => formFor(mark, visitName(mark), `Not a visit of these results, but still saved: ${files(mark)}`)),
  );
}

function showMarks() {
  const { person } = state;
  showProgress();
  showList();
  if (!person) return;
  byId("person-mark").replaceChildren(formFor(null, "This person"));
  showVisitMarks();
  byId("visits").querySelectorAll("h2").forEach((heading, index) => {
    const visit = person.visits[index];
    heading.replaceWith(visitHeading(person, visit, markBadge(person, marks.get(person.label, visit.scans))));
  });
}

function whyNoPictures(person) {
  if (replaced.has(person)) {
    return "This person was reprocessed after this page was opened or written. Reload it; if that does not help, run longhippo-tools review OUT first.";
  }
  if (pictures.of(person) === undefined) return "Loading…";
  if (pictures.of(person)) return "";
  if (person.pictures) return `There are no pictures: ${person.pictures} is missing or damaged. Keep this page in the output folder.`;
  return person.status === "none" ? "There are no pictures." : `There are no pictures: ${person.label}.html is missing or damaged.`;
}

function showVisits() {
  const { person } = state;
  const excuse = whyNoPictures(person);
  const slices = excuse ? { tiles: {}, legends: {} } : pictures.of(person);
  const set = slices.legends[state.set]?.length ? state.set : null;
  const large = (view.flicker || person.visits.length === 1) && !view.coronals && !set;
  const layout = { coronals: view.coronals, set, large };
  const visits = person.visits.map((visit, index) =>
    element(
      "div",
      { className: large ? "visit large" : "visit", onclick: () => selectVisit(index) },
      visitHeading(person, visit, markBadge(person, marks.get(person.label, visit.scans))),
      ...drawStrips(slices, index, visit, layout),
    ),
  );
  byId("visits").replaceChildren(...visits, ...(excuse ? [element("p", {}, excuse)] : []));
  const swatch = ({ name, color }) => [element("i", { style: `background: ${color}` }), name];
  const legend = slices.legends[set ?? (view.subfields && "subfields")] ?? [];
  const lacking = state.set && !set && !excuse ? [`These results have no ${sets.get(state.set).toLowerCase()}.`] : [];
  byId("legend").replaceChildren(...lacking, ...legend.flatMap(swatch));
  highlightVisit();
}

function highlightVisit() {
  const visits = byId("visits").querySelectorAll(".visit");
  visits.forEach((visit, index) => visit.setAttribute("aria-current", index === state.visit));
  if (!view.flicker) visits[state.visit]?.scrollIntoView({ block: "nearest" });
}

function setPlaying(playing) {
  clearInterval(state.timer);
  const advance = () => {
    state.visit = (state.visit + 1) % state.person.visits.length;
    highlightVisit();
  };
  state.timer = playing && state.person?.visits.length > 1 ? setInterval(advance, FLICKER_MS) : null;
}

function selectVisit(index) {
  const count = state.person.visits.length || 1;
  setPlaying(false);
  state.visit = (index + count) % count;
  highlightVisit();
  showVisitMarks();
}

function reportOf(person) {
  const measured = person.visits.some((visit) => Object.keys(visit.volumes_mm3).length);
  return measured ? encodeURI(`${person.label}.html`) : null;
}

function goTo(person) {
  const index = state.listed.indexOf(person);
  state.person = person;
  state.visit = 0;
  say("");
  pictures.want(state.listed.slice(index, index + 1 + PEOPLE_AHEAD));
  setPlaying(view.flicker);
  byId("title").replaceChildren(`${person.label} `, statusBadge(person));
  const link = reportOf(person) && element("a", { href: reportOf(person), target: "_blank" }, "open the report");
  byId("position").replaceChildren(`${index + 1} of ${state.listed.length}`, ...(link ? [" · ", link] : []));
  byId("findings").replaceChildren(...findingsOf(person));
  scrollListTo(index);
  showVisits();
  showMarks();
  history.replaceState(null, "", `#${person.label}`);
}

function step(by) {
  const person = state.listed[state.listed.indexOf(state.person) + by];
  if (person) goTo(person);
  else say(by > 0 ? "This is the last person of the list." : "This is the first person of the list.");
}

function goToNextOpen() {
  const after = state.listed.indexOf(state.person) + 1;
  const person = [...state.listed.slice(after), ...state.listed.slice(0, after)].find(FILTERS.open);
  if (person) goTo(person);
  else say("Everyone in this list is reviewed.");
}

// The list stays as it is while people are marked, so that one can step back.
function applyFilter() {
  const text = byId("find").value.trim().toLowerCase();
  const named = study.people.filter((person) => person.label.toLowerCase().includes(text));
  const listed = named.filter(FILTERS[byId("filter").value]);
  if (!listed.length) return say("Nobody matches, so the list is unchanged.");
  state.listed = listed;
  goTo(listed.includes(state.person) ? state.person : listed[0]);
}

// Returns whether the mark was set. A comment alone leaves a stale verdict stale.
function setMark(target, fields) {
  const { person } = state;
  if (fields.verdict && (replaced.has(person) || pictures.of(person) === undefined)) {
    say("Nothing was marked, because this person's pictures are not shown.");
    return false;
  }
  const scans = target?.scans ?? [];
  const blank = { session: target?.session ?? "", scans, verdict: "", comment: "", results: person.results };
  const seen = "verdict" in fields ? { results: person.results } : {};
  const time = new Date().toISOString();
  marks.put(person.label, { ...blank, ...marks.get(person.label, scans), ...fields, ...seen, time });
  if ("verdict" in fields) showMarks();
  else showProgress();
  return true;
}

function editComment(ofVisit) {
  byId(ofVisit ? "visit-mark" : "person-mark").querySelector("input").focus();
}

const MARK_KEYS = {
  g: (target) => setMark(target, { verdict: "good" }) && !target && step(1),
  b: (target) => setMark(target, { verdict: "bad" }) && editComment(target),
  u: (target) => setMark(target, { verdict: "", comment: "" }),
  c: editComment,
};

function markByKey(key, ofVisit) {
  if (!ofVisit) return MARK_KEYS[key](null);
  const visit = state.person.visits[state.visit];
  if (!visit) return say("No visit of this person is known.");
  if (!state.timer) return MARK_KEYS[key](visit);
  // The visit on the screen may have changed under the key.
  selectVisit(state.visit);
  say("Nothing was marked. Select the visit with ← and →, and press the key again.");
}

function showView() {
  for (const [name, on] of Object.entries(view)) {
    byId("stage").classList.toggle(name, on);
    document.querySelector(`[data-command="${name}"]`).ariaPressed = on;
  }
  for (const button of document.querySelectorAll("[data-set]")) button.ariaPressed = button.dataset.set === state.set;
  if (!state.person) return;
  showVisits();
  showVisitMarks();
}

function toggle(name) {
  view[name] = !view[name];
  if (name === "coronals" || name === "subfields") state.set = null;
  if (name === "flicker") setPlaying(view.flicker);
  showView();
}

// A further set has slices of its own. With none, the hippocampus is shown.
function showSet(name = null) {
  state.set = name;
  view.coronals = view.subfields = false;
  showView();
}

function save() {
  const href = URL.createObjectURL(new Blob([marks.toTable()], { type: "text/tab-separated-values" }));
  element("a", { href, download: "review.tsv" }).click();
  marks.setUnsaved(false);
  showProgress();
  say("Pass the saved file to --exclude-scans (participant level) and to --exclude (group level).");
}

async function load(file) {
  try {
    const taken = marks.merge(await file.text(), study.people);
    say(`${file.name} is loaded. New or newer marks: ${taken}.`);
  } catch (error) {
    say(`${file.name} was not loaded: ${error.message}. Choose a file that this page saved.`);
  }
  showMarks();
}

const COMMANDS = {
  ...Object.fromEntries(Object.keys(view).map((name) => [name, () => toggle(name)])),
  save,
  load: () => byId("file").click(),
  help: () => byId("help").showModal(),
};

const KEYS = {
  arrowdown: () => step(1),
  arrowup: () => step(-1),
  j: () => step(1),
  k: () => step(-1),
  arrowright: () => selectVisit(state.visit + 1),
  arrowleft: () => selectVisit(state.visit - 1),
  n: goToNextOpen,
  f: COMMANDS.flicker,
  o: COMMANDS.contours,
  s: COMMANDS.subfields,
  a: COMMANDS.coronals,
  m: () => showSet([...sets.keys()][[...sets.keys()].indexOf(state.set) + 1]),
  r: () => byId("position").querySelector("a")?.click(),
  "/": () => byId("find").select(),
  "?": COMMANDS.help,
};

function onKeyInField(event) {
  if (event.isComposing || !["Enter", "Escape"].includes(event.key)) return;
  const goOn = event.key === "Enter" && event.target.closest("#person-mark") && !FILTERS.open(state.person);
  event.target.blur();
  if (goOn) step(1);
}

addEventListener("keydown", (event) => {
  const key = event.key?.toLowerCase();
  if (key === "s" && (event.ctrlKey || event.metaKey)) {
    event.preventDefault();
    return save();
  }
  if (event.target.matches?.("input, select")) return onKeyInField(event);
  if (event.ctrlKey || event.metaKey || event.altKey || byId("help").open || !state.person) return;
  if (!(key in KEYS || key in MARK_KEYS)) return;
  event.preventDefault();
  if (key in KEYS) KEYS[key]();
  // A key that is held down must not mark people unseen.
  else if (!event.repeat) markByKey(key, event.shiftKey);
});

for (const button of document.querySelectorAll("[data-command]")) button.onclick = COMMANDS[button.dataset.command];
for (const button of document.querySelectorAll("[data-set]")) {
  button.onclick = () => showSet(state.set === button.dataset.set ? null : button.dataset.set);
}
byId("find").oninput = applyFilter;
byId("filter").onchange = (event) => {
  event.target.blur();
  applyFilter();
};
byId("file").onchange = async ({ target }) => {
  if (target.files.length) await load(target.files[0]);
  target.value = "";
};
byId("list").onscroll = showList;
addEventListener("resize", showList);

showView();
const start = study.people.find((person) => `#${person.label}` === location.hash) ?? study.people.find(FILTERS.open) ?? study.people[0];
if (start) goTo(start);
else say("Nobody has results yet.");
