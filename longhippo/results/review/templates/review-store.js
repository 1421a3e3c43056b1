// A study's marks in this browser: what a reviewer does to them, undoing that, and the browser's storage.
// A target is { person, session, scans }, with no scans for the person as a whole.
class MarkStore {
  static ROOT = `longhippo-review-${FORMAT_VERSION}/`;
  static REVIEWER = `${MarkStore.ROOT}reviewer`;

  constructor(studyId, onChange, onFault) {
    this.studyId = studyId;
    this.prefix = `${MarkStore.ROOT}${studyId}/`;
    this.onFault = onFault;
    this.people = new Map();
    this.unsaved = false;
    this.steps = [];
    this.storedKeys().forEach((key) => this.recall(key));
    if (!this.reviewer) this.rename("");
    this.migrate();
    // Each person has a separate key, so two tabs do not overwrite each other.
    addEventListener("storage", (event) => {
      if (!event.key || !this.recall(event.key)) return;
      this.steps = [];
      onChange();
    });
  }

  guarded(useStorage) {
    try {
      return useStorage();
    } catch {
      this.faulty = true;
      this.onFault("This browser does not keep the marks. Save them before you close or reload the page.");
    }
  }

  storedKeys() {
    return this.guarded(() => Object.keys(localStorage)) ?? [];
  }

  read(key) {
    return this.guarded(() => JSON.parse(localStorage.getItem(key)));
  }

  write(key, value) {
    this.guarded(() => localStorage.setItem(key, JSON.stringify(value)));
  }

  recall(key) {
    if (key === MarkStore.REVIEWER) this.reviewer = this.read(key) ?? this.reviewer;
    else if (key === `${this.prefix}unsaved`) this.unsaved = Boolean(this.read(key));
    else if (key.startsWith(`${this.prefix}sub-`)) this.people.set(key.slice(this.prefix.length), this.read(key) ?? []);
    else return false;
    return true;
  }

  // Takes in marks from elsewhere once, and again whenever their `content` has changed.
  once(source, content, takeIn) {
    const key = `${this.prefix}taken/${source}`;
    const digest = [...JSON.stringify(content)].reduce((sum, letter) => (sum * 131 + letter.codePointAt(0)) % 1099511627689, 0);
    if (this.read(key) === digest) return;
    takeIn();
    this.steps = [];
    if (!this.faulty) this.write(key, digest);
  }

  // Version 0.2 stored { scans: mark } for each person. That stays, as a page of that version may still be in use.
  migrate() {
    const prefix = `longhippo-review/${this.studyId}/`;
    for (const key of this.storedKeys().filter((one) => one.startsWith(`${prefix}sub-`))) {
      const person = key.slice(prefix.length);
      const marks = Object.values(this.read(key) ?? {}).map((mark) => (
        withAuthor({ ...BLANK_MARK, ...mark, person, comment: oneLine(mark.comment) })
      ));
      this.once(person, marks, () => {
        this.set(person, mergeMarks([...marks, ...this.of(person)]));
        if (this.read(`${prefix}unsaved`)) this.setUnsaved(true);
      });
    }
  }

  // Another name is another author, whose marks leave those of the first as they are.
  rename(name) {
    const random = [...crypto.getRandomValues(new Uint32Array(2))].map((number) => number.toString(36));
    this.reviewer = { name, author: `by${random.join("")}` };
    this.write(MarkStore.REVIEWER, this.reviewer);
  }

  setUnsaved(unsaved) {
    this.unsaved = unsaved;
    this.write(`${this.prefix}unsaved`, unsaved);
  }

  set(person, marks) {
    this.people.set(person, marks);
    this.write(this.prefix + person, marks);
  }

  of(person) {
    return this.people.get(person) ?? [];
  }

  all() {
    return [...this.people.keys()].sort().flatMap((person) => this.of(person));
  }

  standing({ person, scans = [] }) {
    return standingOf(this.of(person).filter((mark) => sameScans(mark.scans, scans)));
  }

  standings(person) {
    return groups(this.of(person), (mark) => mark.scans).map(standingOf).filter((standing) => standing.marks.length);
  }

  // Without a name, a mark may be one's own from another browser.
  mayBeMine(mark) {
    return !mark.reviewer || mark.reviewer === this.reviewer.name;
  }

  myMark(target) {
    const blank = { ...BLANK_MARK, ...target, author: this.reviewer.author, reviewer: this.reviewer.name };
    return this.of(target.person).find((mark) => sameAuthor(mark, blank)) ?? blank;
  }

  // A verdict clears those that contradict it. But one that a named colleague gave on these very results is
  // only disputed at first, and cleared by the next verdict. No verdict clears all.
  judge(target, verdict, person) {
    const { marks, disputed } = this.standing(target);
    const mine = this.myMark(target);
    const stays = (mark) => verdict && madeOn(mark, person) && (mark.verdict === verdict || !(disputed || this.mayBeMine(mark)));
    const overruled = marks.filter((mark) => mark.verdict && !sameAuthor(mark, mine) && !stays(mark));
    const given = verdict || mine.verdict ? [{ ...mine, verdict, results: person.results, time: nowAfter(mine.time) }] : [];
    this.change("verdict", target, [...overruled.map(cleared), ...given]);
  }

  editableComments(target) {
    return this.standing(target).marks.filter((mark) => mark.comment && this.mayBeMine(mark));
  }

  comment(target, text) {
    const mine = this.myMark(target);
    const others = this.editableComments(target).filter((mark) => !sameAuthor(mark, mine));
    const removed = others.map((mark) => ({ ...mark, comment: "", comment_time: justAfter(mark.comment_time) }));
    this.change("comment", target, [...removed, { ...mine, comment: oneLine(text), comment_time: nowAfter(mine.comment_time) }]);
  }

  change(kind, target, marks) {
    if (!marks.length) return;
    const before = this.of(target.person);
    const last = this.steps.at(-1);
    const stillTyping = kind === "comment" && last?.kind === kind && last.target === target;
    if (!stillTyping) this.steps.push({ kind, target, before: new Map([[target.person, before]]) });
    this.set(target.person, mergeMarks([...marks, ...before]));
    this.setUnsaved(true);
  }

  // Takes the marks of a file, or those that the output folder keeps.
  take(marks) {
    const before = new Map();
    for (const given of groups(marks, (mark) => mark.person)) {
      const { person } = given[0];
      before.set(person, this.of(person));
      this.set(person, mergeMarks(given, this.of(person)));
    }
    this.steps.push({ kind: "loading", before });
    return before;
  }

  // To undo a loading that has been saved would clear the other reviewer's marks for everyone.
  noteSaved() {
    this.steps.splice(0, this.steps.findLastIndex((step) => !step.target) + 1);
    for (const step of this.steps) step.saved = true;
    this.setUnsaved(false);
  }

  undo() {
    const step = this.steps.pop();
    for (const [person, before] of step?.before ?? []) this.set(person, step.saved ? reverted(before, this.of(person)) : before);
    if (step) this.setUnsaved(true);
    return step;
  }
}
