// A study's marks: in the browser's storage, and as the table that --exclude and --exclude-scans read.
//
// A mark is { session, scans, verdict, comment, results, time }. One without scans is of the person. A visit's
// is filed under its scans, so that it outlives the run which leaves those scans out.
class Marks {
  static COLUMNS = ["participant_id", "session_id", "review_mark", "comment", "scans", "results", "study", "time"];

  constructor(studyId, onChange, onFault) {
    this.studyId = studyId;
    this.prefix = `longhippo-review/${studyId}/`;
    this.onFault = onFault;
    this.people = new Map();
    this.unsaved = false;
    this.guarded(() => Object.keys(localStorage).forEach((key) => this.recall(key)));
    // Each person has a key of their own, so two tabs do not overwrite each other.
    addEventListener("storage", (event) => event.key && this.recall(event.key) && onChange());
  }

  guarded(useStorage) {
    try {
      useStorage();
    } catch {
      this.onFault("This browser does not keep the marks. Save them before you close or reload the page.");
    }
  }

  recall(key) {
    if (!key.startsWith(this.prefix)) return false;
    const name = key.slice(this.prefix.length);
    const stored = JSON.parse(localStorage.getItem(key));
    if (name === "unsaved") this.unsaved = Boolean(stored);
    else this.people.set(name, stored ?? {});
    return true;
  }

  store(name, value) {
    this.guarded(() => localStorage.setItem(this.prefix + name, JSON.stringify(value)));
  }

  // A mark that was removed stays, empty, so that loading an older file does not bring it back.
  of(label) {
    return Object.values(this.people.get(label) ?? {}).filter((mark) => mark.verdict || mark.comment);
  }

  get(label, scans = []) {
    return this.of(label).find((mark) => sameScans(mark.scans, scans));
  }

  put(label, mark) {
    this.people.set(label, { ...this.people.get(label), [mark.scans.join("|")]: mark });
    this.store(label, this.people.get(label));
    this.setUnsaved(true);
  }

  setUnsaved(unsaved) {
    this.unsaved = unsaved;
    this.store("unsaved", unsaved);
  }

  toTable() {
    const rows = [...this.people.keys()].sort().flatMap((label) =>
      this.of(label).map((mark) => {
        const scans = mark.scans.join("|");
        return [label, mark.session, mark.verdict, mark.comment, scans, mark.results, this.studyId, mark.time];
      }),
    );
    return [Marks.COLUMNS, ...rows].map((row) => `${row.map(toCell).join("\t")}\n`).join("");
  }

  // Takes the marks of a saved table that are newer than ours, and counts them. A table with another id is
  // of this study only if it has seen someone's very results, as after a run into a new folder.
  merge(text, people) {
    const rows = parseTable(text);
    const byLabel = new Map(people.map((person) => [person.label, person]));
    const ours = (row) => row.study === this.studyId || madeOn(row.results, byLabel.get(row.participant_id));
    if (rows.length && !rows.some(ours)) throw new Error("its marks are of another study");
    const wasEmpty = this.people.size === 0;
    let taken = 0;
    for (const row of rows) {
      const held = this.people.get(row.participant_id)?.[row.scans];
      if (held && held.time >= row.time) continue;
      const { session_id: session, review_mark: verdict, comment, results, time } = row;
      const scans = row.scans ? row.scans.split("|") : [];
      this.put(row.participant_id, { session, scans, verdict, comment, results, time });
      taken += 1;
    }
    if (wasEmpty) this.setUnsaved(false);
    return taken;
  }
}

// A checksum of version 0.2 is the start of today's.
function madeOn(checksum, person) {
  return Boolean(checksum && person?.results.startsWith(checksum));
}

function sameScans(these, those) {
  return these.join("|") === those.join("|");
}

// One line of text. What a spreadsheet would run as a formula, or read as missing, gets an apostrophe.
function toCell(value) {
  const text = (value ?? "").replace(/[\s\p{Cc}]+/gu, " ").trim();
  const guarded = /^([=+\-@']|n\/a$)/.test(text) ? `'${text}` : text || "n/a";
  return guarded.includes('"') ? `"${guarded.replaceAll('"', '""')}"` : guarded;
}

function fromCell(cell) {
  const text = /^".*"$/.test(cell) ? cell.slice(1, -1).replaceAll('""', '"') : cell;
  return text === "n/a" ? "" : text.replace(/^'/, "");
}

function parseTable(text) {
  const lines = text.split(/\r?\n/).filter((line) => line.trim());
  const [header = [], ...body] = lines.map((line) => line.split("\t").map(fromCell));
  const absent = Marks.COLUMNS.find((name) => !header.includes(name));
  if (absent) throw new Error(`it has no tab-separated column ${absent}`);
  return body.map((cells, index) => {
    const row = Object.fromEntries(header.map((name, column) => [name, cells[column]]));
    row.review_mark = row.review_mark?.toLowerCase();
    const whole = cells.length === header.length && row.participant_id.startsWith("sub-");
    const known = ["good", "bad", ""].includes(row.review_mark) && (row.scans || !row.session_id);
    if (!whole || !known) throw new Error(`its row ${index + 2} is no mark`);
    return row;
  });
}
