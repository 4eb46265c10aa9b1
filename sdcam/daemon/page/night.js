// Runs before anything is drawn, so that a page in night mode is never seen in another colour.
(() => {
  const page = document.documentElement.classList;
  try {
    page.toggle("night", localStorage.night === "true");
  } catch {} // The browser may forbid storage.

  addEventListener("DOMContentLoaded", () => {
    const button = document.getElementById("night");
    button.setAttribute("aria-pressed", page.contains("night"));
    button.addEventListener("click", () => {
      button.setAttribute("aria-pressed", page.toggle("night"));
      try {
        localStorage.night = page.contains("night");
      } catch {}
    });
  });
})();
