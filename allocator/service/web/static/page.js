// Keeps the parts marked data-live up to date, leaves forms and the focus alone, and shows times in
// the browser's zone.
"use strict";

const EVERY_MS = 2000;
// The worker gives up on Redis sooner than this, so a late answer is the worker's own fault.
const PATIENCE_MS = 15000;
const page = document.body.dataset;
const freeze = document.getElementById("freeze");
const stale = document.getElementById("stale");
const clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23", timeZoneName: "short" };
const thisYear = new Intl.DateTimeFormat([], { day: "numeric", month: "short", ...clock });
const anyYear = new Intl.DateTimeFormat([], { day: "numeric", month: "short", year: "numeric", ...clock });
let updated = new Date();
let pressed = false;
// These are when somebody last used the page, and when the worker last heard of that.
let used = Date.now();
let reported = used;

const frozen = () => freeze.getAttribute("aria-pressed") === "true";

function localise(root) {
  for (const time of root.querySelectorAll("time")) {
    const date = new Date(time.dateTime);
    if (isNaN(date)) continue;
    const recent = date.getFullYear() === updated.getFullYear() && !time.closest("#as-of, .running");
    time.title = time.textContent;
    time.textContent = (recent ? thisYear : anyYear).format(date);
  }
  return root;
}

function warn(cause) {
  if (document.querySelector("#fault")) return;
  const text = `${cause} These figures are from ${thisYear.format(updated)}.`;
  // Writing the same text again would have a screen reader announce it again.
  if (stale.textContent !== text) stale.textContent = text;
  stale.hidden = false;
}

// Replaces as little as it can, so that a selection and a screen reader keep their place.
function patch(node, next) {
  if (node.isEqualNode(next)) return;
  const [old, fresh] = [node, next].map((one) => [...one.childNodes]);
  if (!node.cloneNode().isEqualNode(next.cloneNode())) node.replaceWith(next);
  else if (old.length !== fresh.length) node.replaceChildren(...fresh);
  else old.forEach((child, index) => patch(child, fresh[index]));
}

// The page's own requests are marked, so that they do not keep a session going.
function reload() {
  const address = new URL(page.address, location.href);
  address.searchParams.set("auto", "1");
  location.replace(address);
}

// Takes the patients off a screen whose session is over, or cannot be vouched for any longer.
function lock() {
  document.querySelector("#content").replaceChildren();
  document.querySelector("#changed")?.remove();
  page.shape = page.user = "";
}

async function ask(source) {
  const address = new URL(source, location.href);
  const told = used;
  if (told > reported) address.searchParams.set("used", "1");
  const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.ok) reported = told;
  return response;
}

function update(fresh) {
  // Signed in or out, or an action has taken effect. A patient must not outlast the sign-in.
  if (fresh.body.dataset.shape !== page.shape) return reload();
  const focused = document.activeElement;
  for (const part of document.querySelectorAll("[data-live]")) {
    const next = fresh.getElementById(part.id);
    if (next) patch(part, next);
  }
  if (!focused.isConnected) document.getElementById(focused.id)?.focus({ preventScroll: true });
  updated = new Date();
  stale.hidden = true;
}

async function refreshFigures() {
  const response = await ask(page.source);
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  const cause = fresh.getElementById("fault")?.dataset.cause;
  if (!response.ok && !cause && fresh.body.dataset.shape === undefined) throw new Error();
  if (cause) warn(cause[0].toUpperCase() + cause.slice(1));
  // A button that was replaced in the middle of a click would lose it.
  else if (!frozen() && !pressed) update(localise(fresh));
  return !cause;
}

// A frozen or hidden screen is left as it is, but only for as long as its session lasts.
async function checkSession() {
  const response = await ask("session?live=1");
  if (response.ok && (await response.json()).user !== page.user) {
    lock();
    reload();
  }
  return response.ok;
}

async function refresh() {
  let answered = false;
  try {
    if (!frozen() && !document.hidden) answered = await refreshFigures();
    else answered = !page.user || (await checkSession());
  } catch {
    warn("The worker does not answer.");
  }
  if (!answered && page.user && Date.now() - used > page.idle * 1000) lock();
  setTimeout(refresh, EVERY_MS);
}

// The answer to a form would have the browser's Back send the form again, so it gets an address.
history.replaceState(null, "", page.address);
for (const kind of ["pointerdown", "keydown"]) addEventListener(kind, () => (used = Date.now()));
addEventListener("pointerdown", () => {
  pressed = true;
  setTimeout(() => (pressed = false), 1000);
});
freeze.hidden = false;
freeze.addEventListener("click", () => {
  freeze.setAttribute("aria-pressed", String(!frozen()));
  if (frozen()) warn("This screen is frozen. The pool is not paused by that.");
});
for (const button of document.querySelectorAll("#print")) {
  button.hidden = false;
  button.addEventListener("click", () => print());
}
localise(document);
document.getElementById("zone").textContent = thisYear.resolvedOptions().timeZone;
document.querySelector("[data-focus]")?.focus({ preventScroll: true });
// A page that names a missing pool has nothing to come back to.
if (page.status !== "404") setTimeout(refresh, EVERY_MS);
