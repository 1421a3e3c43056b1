// The rules of marks, which io/study/marks.py explains and follows too. A mark has the fields of its Mark.
// A visit's mark is filed under its scans, so that it outlives the run which leaves those scans out.
const BLANK_MARK = {
  person: "", session: "", verdict: "", scans: [], results: "", comment: "", reviewer: "", time: "", comment_time: "", author: "",
};

function groups(items, keyOf) {
  const found = new Map();
  for (const item of items) {
    const key = JSON.stringify(keyOf(item));
    if (!found.has(key)) found.set(key, []);
    found.get(key).push(item);
  }
  return [...found.keys()].sort().map((key) => found.get(key));
}

function sameScans(these, those) {
  return these.join("|") === those.join("|");
}

function sameAuthor(mark, other) {
  return mark.author === other.author && sameScans(mark.scans, other.scans);
}

// A checksum of version 0.2 is the start of today's.
function madeOn(mark, person) {
  return Boolean(mark.results && person?.results.startsWith(mark.results));
}

function justAfter(time) {
  return new Date((Date.parse(time) || 0) + 1).toISOString();
}

// The present, unless a clock was set back.
function nowAfter(time) {
  return [new Date().toISOString(), justAfter(time)].sort()[1];
}

function cleared(mark) {
  return { ...mark, verdict: "", time: justAfter(mark.time) };
}

// Version 0.2 had one time and no author, so each of its marks counts as that of another author.
function withAuthor(mark) {
  return mark.author ? mark : { ...mark, author: mark.time || "unknown", comment_time: mark.time };
}

function mergeMarks(marks, kept = []) {
  const isEditOf = (old) => (mark) =>
    ["person", "session", "author"].every((name) => mark[name] === old[name]) &&
    (["time", "comment_time"].every((name) => mark[name] === old[name]) || !(mark.time || mark.comment_time));
  const all = [...marks, ...kept.filter((old) => !marks.some(isEditOf(old)))];
  const latest = groups(all, (mark) => [mark.person, mark.scans, mark.author]).flatMap((versions) => {
    const time = versions.map((mark) => mark.time).sort().at(-1);
    const { comment, comment_time } = groups(versions, (mark) => [mark.comment_time, mark.comment]).at(-1)[0];
    return versions
      .filter((mark) => mark.time === time)
      .map((mark) => (mark.comment_time === comment_time ? mark : { ...mark, comment, comment_time }));
  });
  return groups(latest, fieldsOf).map(([mark]) => mark);
}

function fieldsOf(mark) {
  return Object.keys(BLANK_MARK).map((name) => mark[name]);
}

// What the marks on one person or one visit come to. It is bad as long as any reviewer says so.
function standingOf(all) {
  const marks = all.filter((mark) => mark.verdict || mark.comment);
  const verdicts = new Set(marks.map((mark) => mark.verdict).filter(Boolean));
  return { session: all[0]?.session, scans: all[0]?.scans ?? [], marks, verdict: [...verdicts].sort()[0] ?? "", disputed: verdicts.size > 1 };
}

// The marks that put `before` back and yet win over `after`, which others may have been given.
function reverted(before, after) {
  return after.flatMap((mark) => {
    const earlier = before.filter((old) => sameAuthor(old, mark));
    const timeOf = (old, name) => (old[name] === mark[name] ? old[name] : justAfter(mark[name]));
    return (earlier.length ? earlier : [{ ...mark, verdict: "", comment: "", time: "", comment_time: "" }]).map((old) => (
      { ...old, time: timeOf(old, "time"), comment_time: timeOf(old, "comment_time") }
    ));
  });
}
