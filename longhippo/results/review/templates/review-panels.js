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

function changeLine([hemi, [change, low, high]]) {
  const interval = low === null ? "" : ` (95% interval ${figure(low, 1, true)} to ${figure(high, 1, true)})`;
  return element("p", {}, `${SIDES[hemi]} `, element("b", {}, `${figure(change, 1, true)}%`), interval);
}

function findingsOf(person) {
  const parts = person.alerts.map(alertBox);
  if (person.problem) parts.unshift(element("div", { className: "callout fail" }, person.problem));
  if (!parts.length) parts.push(element("div", { className: "callout pass" }, "All checks pass. They catch gross faults only."));
  const changes = Object.entries(person.change_pct).map(changeLine);
  if (changes.length) parts.push(element("h3", {}, "Change from first to last visit, by DBM"), ...changes);
  const notes = person.notes.map((note) => element("li", {}, note));
  if (notes.length) parts.push(element("h3", {}, "Notes"), element("ul", { className: "muted" }, ...notes));
  return parts;
}

function visitHeading(person, visit, markBadge) {
  const volumes = Object.entries(visit.volumes_mm3).map(([hemi, mm3]) =>
    element("span", { className: hemi }, `${SIDES[hemi]} ${figure(mm3, 0)} mm³`),
  );
  const flagged = person.alerts.find((alert) => alert.values.some(([session]) => session && session === visit.session));
  const years = person.visits.length > 1 && visit.years !== null && `at ${figure(visit.years, 2)} years`;
  const name = element("b", {}, visitName(visit));
  return element("h2", {}, name, years && element("span", {}, years), ...volumes, flagged && badge(flagged.status), markBadge);
}

// The buttons and the comment of one mark. `change` takes the fields that the reviewer sets.
function markForm({ name, mark, stale, remark, change }) {
  const button = (text, fields) => {
    const made = element("button", { type: "button", className: fields.verdict, onclick: () => change(fields) }, text);
    if (fields.verdict) made.setAttribute("aria-pressed", mark?.verdict === fields.verdict);
    return made;
  };
  const comment = element("input", { placeholder: "Comment", ariaLabel: `Comment on ${name}`, value: mark?.comment ?? "" });
  comment.oninput = () => change({ comment: comment.value });
  const warning = stale && `Stale: marked ${mark.verdict} on ${mark.time.slice(0, 10)}, before this person was reprocessed.`;
  return element(
    "div",
    { className: stale ? "mark stale" : "mark" },
    element("b", {}, name),
    button("Good", { verdict: "good" }),
    button("Bad", { verdict: "bad" }),
    button("Clear", { verdict: "", comment: "" }),
    comment,
    warning && element("small", {}, warning),
    remark && element("small", {}, remark),
  );
}
