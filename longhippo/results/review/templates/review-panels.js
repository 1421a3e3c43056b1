// The parts of the page that describe a person. All text goes in as text, never as markup.
function badge(kind, text = kind) {
  return element("span", { className: `badge ${kind}` }, text);
}

function statusBadge(person) {
  return badge(person.status, person.status === "none" ? "no result" : person.status);
}

function figure(value, digits, signed = false) {
  if (value === null || value === undefined) return "n/a";
  const text = value.toFixed(digits);
  if (Number(text) === 0) return text.replace("-", "");
  return (signed && value > 0 ? `+${text}` : text).replace("-", "−");
}

function visitName(visit) {
  return visit.session || "the only visit";
}

function alertBox(alert) {
  const values = alert.values.map(([session, hemi, value]) => {
    const shown = value === null ? "n/a" : String(Number(value.toPrecision(4))).replace("-", "−");
    return [session, SIDES[hemi], shown].filter(Boolean).join(" ");
  });
  const limits = alert.passes ? ` should be ${alert.passes}` : "";
  const detail = element("small", {}, element("code", {}, alert.metric), `${limits}: ${values.join(", ")}`);
  return element("div", { className: `callout ${alert.status}` }, element("b", {}, `${alert.status}: `), alert.reason, detail);
}

function changeLine(person, hemi) {
  const [change, low, high] = person.change_pct[hemi];
  const why = person.no_change[hemi];
  if (why) return element("p", { className: "muted" }, `${SIDES[hemi]} not measurable: ${why}`);
  const interval = low === null ? "" : ` (95% interval ${figure(low, 1, true)} to ${figure(high, 1, true)})`;
  return element("p", {}, `${SIDES[hemi]} `, element("b", {}, `${figure(change, 1, true)}%`), interval);
}

function findingsOf(person) {
  const parts = person.alerts.map(alertBox);
  if (person.problem) parts.unshift(element("div", { className: "callout fail" }, person.problem));
  if (!parts.length) parts.push(element("div", { className: "callout pass" }, "All checks pass. They catch gross faults only."));
  const changes = Object.keys(person.change_pct).map((hemi) => changeLine(person, hemi));
  if (changes.length) parts.push(element("h3", {}, "Change from first to last visit, by DBM"), ...changes);
  const notes = person.notes.map((note) => element("li", {}, note));
  if (notes.length) parts.push(element("h3", {}, "Notes"), element("ul", { className: "muted" }, ...notes));
  return parts;
}

function visitHeading(person, visit, markBadge) {
  const volumes = person.no_volumes
    ? [element("span", {}, `volumes not measurable: ${person.no_volumes}`)]
    : Object.entries(visit.volumes_mm3).map(([hemi, mm3]) => element("span", { className: hemi }, `${SIDES[hemi]} ${figure(mm3, 0)} mm³`));
  const flagged = person.alerts.find((alert) => alert.values.some(([session]) => session && session === visit.session));
  const years = person.visits.length > 1 && visit.years !== null && `at ${figure(visit.years, 2)} years`;
  const name = element("b", {}, visitName(visit));
  return element("h2", {}, name, years && element("span", {}, years), flagged && badge(flagged.status), markBadge, ...volumes);
}

function markInWords({ verdict, comment, reviewer }) {
  return [verdict, comment && `“${comment}”`, reviewer && `(${reviewer})`].filter(Boolean).join(" ");
}

function dayOf(time) {
  return time.slice(0, 10) || "an unknown day";
}

function markLine(mark) {
  const source = element("span", { className: "muted" }, ` ${mark.reviewer || "no name"}, ${dayOf(mark.verdict ? mark.time : mark.comment_time)}`);
  return element("p", {}, mark.verdict && badge(mark.verdict), source, mark.comment && `: ${mark.comment}`);
}

function fitToText(box) {
  box.style.height = "auto";
  box.style.height = `${box.scrollHeight + 2}px`;
}

// The buttons and the comment of a person or a visit, with the marks that are `listed` one by one.
function markForm({ name, key, standing, stale, text, listed, remark, onVerdict, onComment }) {
  const button = (label, verdict) => {
    const made = element("button", { type: "button", className: verdict, onclick: () => onVerdict(verdict) }, label);
    if (verdict) made.ariaPressed = standing.verdict === verdict && !standing.disputed;
    return made;
  };
  const box = element("textarea", { name: key, rows: 1, placeholder: "Comment", ariaLabel: `Comment on ${name}`, value: text });
  box.oninput = () => {
    fitToText(box);
    onComment(box.value);
  };
  const times = standing.marks.filter((mark) => mark.verdict === standing.verdict).map((mark) => mark.time);
  return element(
    "div",
    { className: stale || standing.disputed ? "mark doubtful" : "mark" },
    element("b", {}, name),
    button("Good", "good"),
    button("Bad", "bad"),
    button("Clear", ""),
    standing.disputed && element("p", {}, "Reviewers disagree, so it counts as bad. Good or Bad settles it."),
    ...listed.map(markLine),
    box,
    stale && element("small", {}, `Stale: marked ${standing.verdict} on ${dayOf(times.sort().at(-1))}, before this person was reprocessed.`),
    remark && element("small", {}, remark),
  );
}
