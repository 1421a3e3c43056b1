// review.tsv, as io/study/marks.py reads and writes it.
const FORMAT_VERSION = {{ format_version | tojson }};
const COLUMNS = {{ columns | tojson }};
const FIELD_OF = { participant_id: "person", session_id: "session", review_mark: "verdict" };
const NEEDED = ["participant_id", "session_id", "review_mark", "scans", "results"];

function oneLine(text) {
  return text.replace(/[\s\p{Cc}]+/gu, " ").trim();
}

// What a spreadsheet would run as a formula, or a reader take for a missing value, gets an apostrophe.
function toCell(text) {
  const guarded = new RegExp(`^(${ {{ needs_apostrophe | tojson }} })`, "i").test(text) ? `'${text}` : text || "n/a";
  return guarded.includes('"') ? `"${guarded.replaceAll('"', '""')}"` : guarded;
}

function fromCell(cell) {
  const text = oneLine(/^".*"$/.test(cell) ? cell.slice(1, -1).replaceAll('""', '"') : cell);
  return text.toLowerCase() === "n/a" ? "" : text.replace(/^'/, "");
}

function toTable(marks, studyId) {
  const rows = marks.map((mark) => {
    const fields = { ...mark, scans: mark.scans.join("|"), study: studyId, format_version: FORMAT_VERSION };
    return COLUMNS.map((name) => fields[FIELD_OF[name] ?? name]);
  });
  return [COLUMNS, ...rows].map((row) => `${row.map(toCell).join("\t")}\n`).join("");
}

// What a spreadsheet leaves of a label: 2 of ses-02.
function looseLabel(label) {
  return label.toLowerCase().replace(/^(sub|ses)[-_ ]/, "").replace(/^0+(?=\d+$)/, "");
}

function toMark(row, labels) {
  const mark = { ...BLANK_MARK, study: "" };
  for (const name of COLUMNS) if (name in row) mark[FIELD_OF[name] ?? name] = row[name];
  if (mark.format_version && mark.format_version !== FORMAT_VERSION) {
    throw new Error(`is in format ${mark.format_version}, which needs a newer longhippo`);
  }
  delete mark.format_version;
  mark.verdict = mark.verdict.toLowerCase();
  if (!["good", "bad", ""].includes(mark.verdict)) throw new Error(`has the review_mark "${mark.verdict}", not good, bad or n/a`);
  if (!mark.person.startsWith("sub-")) {
    const meant = labels.filter((label) => looseLabel(label) === looseLabel(mark.person));
    if (meant.length !== 1) throw new Error("does not name one person of this study");
    mark.person = meant[0];
  }
  mark.scans = row.scans.split("|").map((scan) => scan.trim()).filter(Boolean);
  const session = row.scans.match(/_(ses-[^_/\\|]+)_/)?.[1] ?? (mark.scans.length ? mark.session : "");
  if (mark.session && looseLabel(mark.session) !== looseLabel(session)) throw new Error(`lists no scans of session ${mark.session}`);
  for (const name of ["time", "comment_time"]) if (!/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/.test(mark[name])) mark[name] = "";
  return withAuthor({ ...mark, session });
}

function parseTable(text, labels) {
  const lines = text.split(/\r?\n/).filter((line) => line.trim());
  const [header = [], ...body] = lines.map((line) => line.split("\t").map(fromCell));
  const absent = NEEDED.find((name) => !header.includes(name));
  if (absent) throw new Error(`it has no tab-separated column ${absent}`);
  return body.map((cells, index) => {
    try {
      if (cells.length !== header.length) throw new Error(`has ${cells.length} cells under ${header.length} columns`);
      return toMark(Object.fromEntries(header.map((name, column) => [name, cells[column]])), labels);
    } catch (error) {
      throw new Error(`its row ${index + 2} ${error.message}`);
    }
  });
}

// A table with another id is of this study only if it has seen someone's very results, as after a run into a
// new folder, or if the folder keeps marks with that id.
function isOfStudy(marks, { id, kept, people }) {
  const ids = new Set([id, ...kept.map((mark) => mark.study)]);
  const measured = new Map(people.filter((person) => person.status !== "none").map((person) => [person.label, person]));
  const named = marks.filter((mark) => mark.study);
  return !named.length || named.some((mark) => ids.has(mark.study) || madeOn(mark, measured.get(mark.person)));
}
