// The page's state, what it shows, and what the keys do.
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

const store = new MarkStore(study.id, showMarks, (fault) => {
  state.lastingMessage = fault;
  say("");
  window.onbeforeunload = (event) => {
    if (store.unsaved) event.preventDefault();
  };
});
const pictures = new Pictures((person) => {
  const slices = pictures.of(person);
  if (slices && isReplaced(person, slices)) replaced.add(person);
  if (person !== state.person) return;
  showVisits();
  showMarks();
});

function say(text) {
  byId("message").textContent = text || state.lastingMessage;
}

// Only the rows in view exist, so that a long list costs nothing.
function showList() {
  const list = byId("list");
  const first = Math.floor(list.scrollTop / ROW_PX);
  const inView = state.listed.slice(first, first + Math.ceil(list.clientHeight / ROW_PX) + 1);
  const rows = inView.map((person, index) => {
    const ofVisits = store.standings(person.label).filter((standing) => standing.scans.length);
    const badVisit = ofVisits.some((standing) => standing.verdict === "bad" && isPresent(person, standing));
    const verdict = markBadge(person);
    const row = element(
      "div",
      { className: "row", ariaCurrent: person === state.person, onclick: () => goTo(person) },
      element("span", { className: "name", title: person.label }, person.label),
      (!verdict || person.status !== "pass") && statusBadge(person),
      ofVisits.some((standing) => standing.disputed) ? badge("disputed", "visit") : badVisit && badge("bad", "visit"),
      verdict,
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
  const doubts = ["stale", "disputed"].filter(count).map((name) => `, ${count(name)} ${name}`).join("");
  byId("progress").textContent = `${total - count("open")} of ${total} reviewed, ${count("bad")} with a bad mark${doubts}`;
  byId("save").classList.toggle("unsaved", store.unsaved);
  byId("save").textContent = store.unsaved ? "Save review.tsv (changed)" : "Save review.tsv";
}

function showMarks() {
  const { person } = state;
  showProgress();
  showList();
  if (document.activeElement !== byId("reviewer")) byId("reviewer").value = store.reviewer.name;
  if (!person) return;
  showForms();
  byId("visits").querySelectorAll("h2").forEach((heading, index) => {
    const visit = person.visits[index];
    heading.replaceWith(visitHeading(person, visit, markBadge(person, visit)));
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
      visitHeading(person, visit, markBadge(person, visit)),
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
  showForms();
}

function reportOf(person) {
  const measured = person.visits.some((visit) => Object.keys(visit.volumes_mm3).length);
  return measured ? encodeURI(`${person.label}.html`) : null;
}

function goTo(person) {
  const index = state.listed.indexOf(person);
  if (document.activeElement?.closest(".mark")) document.activeElement.blur();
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

// Those whom a search or a filter hides come last.
function goToNextOpen() {
  const after = state.listed.indexOf(state.person) + 1;
  const person = [...state.listed.slice(after), ...state.listed.slice(0, after), ...study.people].find(FILTERS.open);
  if (person) reveal(person.label);
  else say("Everyone is reviewed.");
}

// Goes to a person, and to the visit with those scans. The list shows everyone again if it hides them.
function reveal(label, scans = []) {
  const person = study.people.find((one) => one.label === label);
  if (!person) return say(`${label} has no results in this folder. Their marks are saved with the others.`);
  if (!state.listed.includes(person)) {
    byId("find").value = "";
    byId("filter").value = "all";
    state.listed = study.people;
  }
  goTo(person);
  const index = person.visits.findIndex((visit) => sameScans(visit.scans, scans));
  if (index >= 0) selectVisit(index);
}

function endSearch() {
  if (!byId("find").value) return;
  byId("find").value = "";
  applyFilter();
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

function showView() {
  for (const [name, on] of Object.entries(view)) {
    byId("stage").classList.toggle(name, on);
    document.querySelector(`[data-command="${name}"]`).ariaPressed = on;
  }
  for (const button of document.querySelectorAll("[data-set]")) button.ariaPressed = button.dataset.set === state.set;
  if (!state.person) return;
  showVisits();
  showForms();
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

const COMMANDS = {
  ...Object.fromEntries(Object.keys(view).map((name) => [name, () => toggle(name)])),
  save,
  undo,
  dismiss: () => (byId("loaded").hidden = true),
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
  z: undo,
  escape: endSearch,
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
  event.preventDefault();
  const field = event.target;
  const judged = field.closest("#person-mark") && standingOn(state.person).verdict && !isStale(state.person, standingOn(state.person));
  field.blur();
  if (event.key === "Escape" && field === byId("find")) endSearch();
  if (event.key === "Enter" && judged) goOn();
  else if (field.closest(".mark")) showForms();
}

addEventListener("keydown", (event) => {
  const key = event.key?.toLowerCase();
  if (key === "s" && (event.ctrlKey || event.metaKey)) {
    event.preventDefault();
    return save();
  }
  if (document.querySelector("dialog[open]")) return;
  const leavesEmptyComment = event.target.matches?.(".mark textarea:placeholder-shown") && key?.startsWith("arrow");
  if (leavesEmptyComment) event.target.blur();
  else if (event.target.matches?.("input, select, textarea")) return onKeyInField(event);
  if (((event.ctrlKey || event.metaKey) && key !== "z") || event.altKey || !state.person) return;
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
byId("reviewer").oninput = ({ target }) => {
  store.rename(oneLine(target.value));
  if (state.person) showForms();
};
byId("list").onscroll = showList;
addEventListener("resize", showList);

store.once("kept", study.kept, () => takeMarks(study.kept, "the marks that the output folder keeps"));
showView();
const start = study.people.find((person) => `#${person.label}` === location.hash) ?? study.people.find(FILTERS.open) ?? study.people[0];
if (start) goTo(start);
else say("Nobody has results yet.");
