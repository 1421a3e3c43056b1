(() => {
  const play = document.getElementById("play");
  if (!play) return;
  const buttons = [...document.querySelectorAll("[data-visit]")];
  let current = 0;
  let timer = null;

  function show(visit) {
    current = visit;
    buttons.forEach((button, index) => button.setAttribute("aria-pressed", index === visit));
    for (const frame of document.querySelectorAll("[data-frame]")) {
      frame.toggleAttribute("inert", Number(frame.dataset.frame) !== visit);
    }
  }

  function setPlaying(playing) {
    clearInterval(timer);
    timer = playing ? setInterval(() => show((current + 1) % buttons.length), 700) : null;
    play.textContent = playing ? "Pause" : "Play";
  }

  play.onclick = () => setPlaying(timer === null);
  buttons.forEach((button, index) => {
    button.onclick = () => {
      setPlaying(false);
      show(index);
    };
  });
  setPlaying(!matchMedia("(prefers-reduced-motion: reduce)").matches);
})();
