// Light or dark. A plain script, so that it runs before the first paint.
{
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)");
  const systemTheme = () => (system.matches ? "dark" : "light");

  const apply = () => {
    root.dataset.theme = localStorage.getItem("spanledger.theme") ?? systemTheme();
    document.getElementById("theme")?.setAttribute("aria-pressed", root.dataset.theme === "dark");
    dispatchEvent(new Event("themechange"));
  };

  apply();
  system.addEventListener("change", apply);
  addEventListener("DOMContentLoaded", () => {
    apply();
    document.getElementById("theme").addEventListener("click", () => {
      const wanted = root.dataset.theme === "dark" ? "light" : "dark";
      if (wanted === systemTheme()) localStorage.removeItem("spanledger.theme");
      else localStorage.setItem("spanledger.theme", wanted);
      apply();
    });
  });
}
