// Everything but the copy button works without this file.
for (const button of document.querySelectorAll("[data-copy]")) {
  const source = document.getElementById(button.dataset.copy);
  button.hidden = false;
  button.addEventListener("click", async () => {
    getSelection().selectAllChildren(source);
    try {
      await navigator.clipboard.writeText(source.textContent);
      button.textContent = "Copied";
    } catch {
      // Over plain HTTP, only the older way is allowed.
      button.textContent = document.execCommand("copy") ? "Copied" : "Selected: copy it by hand";
    }
  });
  // The Back button must not bring a secret back from the browser's memory.
  addEventListener("pagehide", () => source.closest(".note")?.remove());
}
