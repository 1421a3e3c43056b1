// Marking people and visits, and saving and loading the marks.

// `visit` is a visit, or the standing of one, or null for the person.
function targetOf(person, visit = null) {
  return { person: person.label, session: visit?.session ?? "", scans: visit?.scans ?? [] };
}

function nameOf({ person, session, scans }) {
  return scans.length ? `${person} ${session || "(the visit)"}` : person;
}

function standingOn(person, visit) {
  return store.standing(targetOf(person, visit));
}

function isStale(person, { verdict, marks }) {
  const fresh = marks.some((mark) => mark.verdict === verdict && madeOn(mark, person));
  return Boolean(verdict) && (!fresh || replaced.has(person));
}

// Whether marks are of the person, or of a visit in their present results.
function isPresent(person, { scans }) {
  return !scans.length || person.visits.some((visit) => sameScans(visit.scans, scans));
}

const FILTERS = {
  all: () => true,
  open: (person) => !standingOn(person).verdict || isStale(person, standingOn(person)) || FILTERS.disputed(person),
  stale: (person) => store.standings(person.label).some((standing) => isPresent(person, standing) && isStale(person, standing)),
  bad: (person) => store.standings(person.label).some((standing) => standing.verdict === "bad"),
  disputed: (person) => store.standings(person.label).some((standing) => standing.disputed),
};

function markBadge(person, visit) {
  const standing = standingOn(person, visit);
  if (standing.disputed) return badge("disputed");
  if (!standing.verdict) return null;
  return isStale(person, standing) ? badge("stale", `stale ${standing.verdict}`) : badge(standing.verdict);
}

function formFor(visit, name, remark) {
  const { person } = state;
  const target = targetOf(person, visit);
  const standing = store.standing(target);
  return markForm({
    name,
    remark,
    standing,
    key: target.scans.join("|"),
    stale: isPresent(person, target) && isStale(person, standing),
    text: [...new Set(store.editableComments(target).map((mark) => mark.comment))].join(" / "),
    // One's own comment is in the box, unless it has to be told from another's.
    listed: standing.marks.filter((mark) => standing.disputed || !store.mayBeMine(mark)),
    onVerdict: (verdict) => {
      judge(visit, verdict);
      if (verdict) editComment(visit);
    },
    onComment: (text) => {
      store.comment(target, text);
      showProgress();
    },
  });
}

// The cursor stays in its comment, or the next letters would run as keys.
function showForms() {
  const { person } = state;
  const typing = document.activeElement?.matches(".mark textarea") && document.activeElement;
  const files = ({ scans }) => scans.map(fileName).join(", ");
  const selected = state.timer ? [] : [person.visits[state.visit]].filter(Boolean);
  const earlier = store.standings(person.label).filter((standing) => !isPresent(person, standing));
  byId("person-mark").replaceChildren(formFor(null, "This person"));
  byId("visit-mark").replaceChildren(
    ...selected.map((visit) => formFor(visit, visitName(visit), files(visit))),
    ...earlier.map((visit) => formFor(visit, visitName(visit), `Not a visit of these results, but still saved: ${files(visit)}`)),
  );
  document.querySelectorAll(".mark textarea").forEach(fitToText);
  const box = typing && commentBox(typing.name);
  if (!box) return;
  if (oneLine(typing.value) === box.value) box.value = typing.value;
  box.focus();
  box.setSelectionRange(typing.selectionStart, typing.selectionEnd);
}

function commentBox(key) {
  return [...document.querySelectorAll(".mark textarea")].find((box) => box.name === key);
}

function editComment(visit) {
  const box = commentBox(visit?.scans.join("|") ?? "");
  box.focus();
  box.setSelectionRange(box.value.length, box.value.length);
}

// Returns whether the verdict was given.
function judge(visit, verdict) {
  const { person } = state;
  if (verdict && (replaced.has(person) || pictures.of(person) === undefined)) {
    say("Nothing was marked, because this person's pictures are not shown.");
    return false;
  }
  const target = targetOf(person, visit);
  const had = store.standing(target).verdict;
  store.judge(target, verdict, person);
  document.activeElement?.blur();
  showMarks();
  say(had && !verdict ? `The verdict on ${nameOf(target)} is cleared. Z brings it back.` : "");
  tellDispute(target);
  return true;
}

function tellDispute(target) {
  if (store.standing(target).disputed) say(`Reviewers disagree on ${nameOf(target)}. It counts as bad until it is settled.`);
}

function goOn() {
  const target = targetOf(state.person);
  step(1);
  tellDispute(target);
}

const MARK_KEYS = {
  g: (visit) => judge(visit, "good") && !visit && goOn(),
  b: (visit) => {
    judge(visit, "bad");
    editComment(visit);
  },
  u: (visit) => judge(visit, ""),
  c: editComment,
};

function markByKey(key, ofVisit) {
  const visit = ofVisit ? state.person.visits[state.visit] : null;
  const wordsFollow = key === "b" || key === "c";
  if (visit === undefined) {
    if (wordsFollow) editComment(null);
    say("Nothing was marked, because no visit of this person is known.");
  } else if (visit && state.timer) {
    selectVisit(state.visit);
    if (wordsFollow) askWhichVisit(key);
    else say("Nothing was marked. Select the visit with ← and →, and press the key again.");
  } else MARK_KEYS[key](visit);
}

// In the flicker, the visit on the screen may have changed under the key. What is typed waits for the answer.
function askWhichVisit(key) {
  const { person } = state;
  const dialog = byId("which");
  const words = dialog.querySelector("textarea");
  const buttons = person.visits.map((visit, index) => {
    const onclick = () => {
      dialog.close();
      selectVisit(index);
      const target = targetOf(person, visit);
      if (key === "b") judge(visit, "bad");
      const comments = [...store.editableComments(target).map((mark) => mark.comment), words.value.trim()];
      if (comments.at(-1)) store.comment(target, comments.join(" / "));
      showMarks();
    };
    const show = () => selectVisit(index);
    return element("button", { type: "button", onclick, onfocus: show, onmousemove: show }, visitName(visit));
  });
  dialog.onkeydown = (event) => {
    const inWords = event.target === words;
    const by = inWords ? { Enter: 0 }[event.key] : { ArrowRight: 1, ArrowLeft: -1 }[event.key];
    if (by === undefined || event.isComposing) return;
    event.preventDefault();
    buttons.at((state.visit + by) % buttons.length).focus();
  };
  dialog.querySelector("h3").textContent = key === "b" ? "Which visit is bad?" : "Which visit is the comment on?";
  dialog.querySelector("div").replaceChildren(...buttons);
  words.value = "";
  dialog.showModal();
}

function undo() {
  const undone = store.undo();
  if (!undone) return say("There is nothing to undo.");
  const { kind, target } = undone;
  if (target) reveal(target.person, target.scans);
  else byId("loaded").hidden = true;
  showMarks();
  say(target ? `The last change to the ${kind} on ${nameOf(target)} is undone.` : "The loading is undone.");
}

function save() {
  const table = new Blob([toTable(store.all(), study.id)], { type: "text/tab-separated-values" });
  element("a", { href: URL.createObjectURL(table), download: "review.tsv" }).click();
  store.noteSaved();
  showProgress();
  say("Pass the saved file to --exclude-scans (participant level) or to --exclude (group level).");
}

// Says what a loading overwrote, what it could not bring back, and where it leaves reviewers at odds.
function changesOf(given, before) {
  return groups(given, (mark) => [mark.person, mark.scans]).flatMap((theirs) => {
    const [target] = theirs;
    const ours = before.get(target.person).filter((mark) => sameScans(mark.scans, target.scans));
    const now = store.standing(target);
    const isLeft = (mark) => ["verdict", "comment"].every((name) => !mark[name] || now.marks.some((one) => one[name].includes(mark[name])));
    const lost = (marks) => marks.filter((mark) => !isLeft(mark)).map(markInWords).join("; ");
    const result = now.marks.map(markInWords).join("; ") || "no mark";
    const lines = [
      lost(ours) && `overwritten: ${lost(ours)}.`,
      lost(theirs) && `not taken, as it was changed since: ${lost(theirs)}.`,
      now.disputed && "reviewers disagree.",
    ];
    return lines.filter(Boolean).map((line) => ({ target, text: `${line} Now: ${result}.` }));
  });
}

function takeMarks(given, source) {
  const known = new Set(store.all().map((mark) => JSON.stringify(fieldsOf(mark))));
  const changes = changesOf(given, store.take(given));
  const lines = changes.map(({ target, text }) => {
    const link = element("button", { type: "button", onclick: () => reveal(target.person, target.scans) }, nameOf(target));
    return element("li", {}, link, ` ${text}`);
  });
  byId("loaded").querySelector("b").textContent = `From ${source}`;
  byId("loaded").querySelector("ul").replaceChildren(...lines);
  byId("loaded").hidden = !lines.length;
  const taken = store.all().filter((mark) => !known.has(JSON.stringify(fieldsOf(mark))));
  return `New or changed marks: ${taken.length}. ${lines.length ? "See the list below." : "None was overwritten."}`;
}

async function load(file) {
  try {
    const given = parseTable(await file.text(), study.people.map((person) => person.label));
    if (!isOfStudy(given, study)) throw new Error("its marks are of another study");
    say(`${file.name} is loaded. ${takeMarks(given, file.name)}`);
    store.setUnsaved(toTable(store.all(), "") !== toTable(mergeMarks(given), ""));
  } catch (error) {
    say(`${file.name} was not loaded: ${error.message}. Choose a file that this page saved.`);
  }
  showMarks();
}
