// Keeps the parts marked data-live up to date, and leaves the search and the focus alone.
"use strict";

const EVERY_MS = 2000;
const PATIENCE_MS = 10000;
const pause = document.getElementById("pause");
const stale = document.getElementById("stale");
let updated = new Date();

const paused = () => pause.getAttribute("aria-pressed") === "true";

function warn(cause) {
  const text = `${cause} These figures are from ${updated.toLocaleTimeString()}.`;
  // Writing the same text again would have a screen reader announce it again.
  if (stale.textContent !== text) stale.textContent = text;
  stale.hidden = false;
}

function update(fresh) {
  // Signed in or out, or a pool has come or gone. An explanation must not outlast its sign-in.
  if (fresh.body.dataset.shape !== document.body.dataset.shape) {
    location.replace(document.body.dataset.source);
    return;
  }
  const focused = document.activeElement;
  for (const part of document.querySelectorAll("[data-live]")) {
    const next = fresh.getElementById(part.id);
    if (next && !next.isEqualNode(part)) part.replaceChildren(...next.childNodes);
  }
  if (!focused.isConnected) document.getElementById(focused.id)?.focus({ preventScroll: true });
  updated = new Date();
  stale.hidden = true;
}

async function refresh() {
  try {
    if (paused() || document.hidden) return;
    const signal = AbortSignal.timeout(PATIENCE_MS);
    const response = await fetch(document.body.dataset.source, { signal });
    const text = await response.text();
    if (paused()) return;
    if (response.ok) update(new DOMParser().parseFromString(text, "text/html"));
    else warn("The worker cannot read the state.");
  } catch {
    warn("The worker does not answer.");
  } finally {
    setTimeout(refresh, EVERY_MS);
  }
}

pause.hidden = false;
pause.addEventListener("click", () => {
  pause.setAttribute("aria-pressed", String(!paused()));
  if (paused()) warn("Updates are paused.");
});
document.getElementById("explanation")?.focus({ preventScroll: true });
// A page that names a missing pool has nothing to come back to.
if (document.body.dataset.status !== "404") setTimeout(refresh, EVERY_MS);
