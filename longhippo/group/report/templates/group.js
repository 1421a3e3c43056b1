for (const header of document.querySelectorAll("thead th")) {
  header.querySelector("button").onclick = () => {
    const body = header.closest("table").tBodies[0];
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of header.parentNode.children) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = (first, second) => {
      const [a, b] = [first, second].map((row) => row.cells[header.cellIndex]);
      if (!("sort" in a.dataset)) return sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
      const [x, y] = [Number(a.dataset.sort), Number(b.dataset.sort)];
      // Missing numbers come last either way.
      return Number.isNaN(x) - Number.isNaN(y) || sign * (x - y) || 0;
    };
    body.append(...[...body.rows].sort(compare));
  };
}
