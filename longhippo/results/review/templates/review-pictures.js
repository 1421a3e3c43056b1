// People's slices: fetching them from their reports, and laying out those of one visit.
class Pictures {
  static MOST_KEPT = 12;
  static PATIENCE_MS = 1500;

  constructor(onArrival) {
    this.onArrival = onArrival;
    this.kept = new Map();
    this.frames = new Map();
    addEventListener("message", (event) => {
      const [person] = [...this.frames].find(([, frame]) => frame.contentWindow === event.source) ?? [];
      if (person) this.arrive(person, event.data);
    });
  }

  // Undefined while they are on their way, and null if there are none.
  of(person) {
    return person.pictures ? this.kept.get(person) : null;
  }

  // Asks for these people's slices, and for nobody else's any longer.
  want(people) {
    for (const person of [...this.frames.keys()]) if (!people.includes(person)) this.drop(person);
    for (const person of [...this.kept.keys()]) {
      if (this.kept.size > Pictures.MOST_KEPT && !people.includes(person)) this.kept.delete(person);
    }
    for (const person of people) {
      if (person.pictures && !this.kept.has(person) && !this.frames.has(person)) this.request(person);
    }
  }

  request(person) {
    const frame = element("iframe", { hidden: true, src: `${encodeURI(person.pictures)}#review` });
    // A missing file loads too, as an error page that sends nothing. The frame stays, in case it is only late.
    const giveUp = () => {
      if (this.frames.get(person) !== frame) return;
      this.kept.set(person, null);
      this.onArrival(person);
    };
    frame.onload = () => setTimeout(giveUp, Pictures.PATIENCE_MS);
    this.frames.set(person, frame);
    document.body.append(frame);
  }

  arrive(person, slices) {
    this.drop(person);
    this.kept.set(person, slices);
    this.onArrival(person);
  }

  drop(person) {
    this.frames.get(person).remove();
    this.frames.delete(person);
    if (this.kept.get(person) === null) this.kept.delete(person);
  }
}

// Whether the report shows other volumes than this page lists, because it was replaced since.
function isReplaced(person, slices) {
  return person.visits.length > 0 && Object.entries(slices.volumes).some(([hemi, volumes]) => {
    const listed = person.visits.map((visit) => visit.volumes_mm3[hemi]);
    return listed.length !== volumes.length || listed.some((mm3, n) => Math.abs(mm3 - volumes[n]) > 0.01);
  });
}

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

function svgElement(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

const SIDES = { L: "left", R: "right" };
// The report's slices 0 to 11 are coronal, from head to tail.
const MAIN_SLICES = { 2: "head", 6: "body", 10: "tail", 12: "sagittal", 13: "axial" };
const ALONG_THE_AXIS = [12, 13];
// Those of a further set that is measured in the hippocampus's ROI.
const ROI_SLICES = ["amygdala", "head", "head to body", "body", "sagittal"];

function drawTile({ tile, title, hemi, letters = "LR", legend = [] }) {
  const { width, height } = tile;
  const svg = svgElement("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  svg.append(svgElement("image", { width, height, href: tile.scan }));
  if (tile.subfields) svg.append(svgElement("image", { class: "subfields", width, height, href: tile.subfields }));
  for (const [name, d] of Object.entries(tile.contours)) {
    const contour = svgElement("path", { class: `contour ${name}`, d });
    contour.style.stroke = legend.find((entry) => entry.name === name.replaceAll("_", " "))?.color ?? "";
    svg.append(contour);
  }
  const drawn = element(
    "div",
    { className: "tile" },
    svg,
    element("span", { className: "title" }, hemi && element("b", { className: hemi }, `${SIDES[hemi]} `), title),
    element("span", { className: "west" }, letters[0]),
    element("span", { className: "east" }, letters[1]),
  );
  drawn.style.flex = width / height;
  return drawn;
}

// The rows of tiles of one visit. `large` gives each hemisphere two rows, as one visit has the whole screen.
function visitRows(tiles, visit, { coronals, large }) {
  const slices = (hemi, numbers) =>
    numbers.map((n) => ({
      tile: tiles[`${hemi}${visit}-${n}`],
      title: MAIN_SLICES[n] ?? "",
      hemi,
      letters: ALONG_THE_AXIS.includes(n) ? "PA" : "LR",
    }));
  return Object.keys(SIDES).flatMap((hemi) => {
    const view = hemi === "L" ? "coronal" : "axial";
    const head = { tile: tiles[`head${visit}-${view}`], title: "raw scan" };
    if (coronals) return [slices(hemi, [0, 1, 2, 3, 4, 5]), slices(hemi, [6, 7, 8, 9, 10, 11])];
    if (large) return [slices(hemi, [2, 4, 6, 8, 10]), [...slices(hemi, ALONG_THE_AXIS), head]];
    return [[...slices(hemi, [2, 6, 10, ...ALONG_THE_AXIS]), head]];
  });
}

// A further set has a row for each side, or one row of the whole head.
function setRows({ tiles, legends }, set, visit) {
  return [...Object.keys(SIDES), ""].map((hemi) => {
    const start = `${set}${hemi}${visit}-`;
    return Object.keys(tiles).filter((id) => id.startsWith(start)).map((id) => {
      const view = id.slice(start.length);
      const title = ROI_SLICES[view] ?? view;
      return { tile: tiles[id], title, hemi, letters: title === "sagittal" ? "PA" : "LR", legend: legends[set] };
    });
  });
}

// One row for each raw scan of a visit of a person who failed.
function rawRows(tiles, visit, scans) {
  return scans.map((scan, run) =>
    ["sagittal", "coronal", "axial"].map((view) => ({
      tile: tiles[`raw${visit}-${run}-${view}`],
      title: view === "sagittal" ? fileName(scan) : view,
      letters: view === "sagittal" ? "PA" : "LR",
    })),
  );
}

function fileName(scan) {
  return scan.split("/").pop();
}

function drawStrips(slices, index, visit, layout) {
  const segmented = layout.set ? setRows(slices, layout.set, index) : visitRows(slices.tiles, index, layout);
  return [...segmented, ...rawRows(slices.tiles, index, visit.scans)]
    .map((row) => row.filter(({ tile }) => tile))
    .filter((row) => row.length)
    .map((row) => element("div", { className: "strip" }, ...row.map(drawTile)));
}
