// Keeps the page current, and adds the keyboard's shortcuts. Every page works without it.

const REFRESH_MS = 2000;
const GIVE_UP_MS = 10000;

let latest = 0;

/**
 * Changes only what differs, so that the focus, a selection and typed text stay as they are.
 * @param {Node} shown
 * @param {Node} fresh
 */
function patch(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  if (!(shown instanceof Element && fresh instanceof Element) || shown.tagName !== fresh.tagName) {
    shown.parentNode?.replaceChild(fresh, shown);
    return;
  }
  for (const name of shown.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  const [olds, news] = [[...shown.childNodes], [...fresh.childNodes]];
  olds.forEach((old, nth) => (nth < news.length ? patch(old, news[nth]) : old.remove()));
  shown.append(...news.slice(olds.length));
}

async function refresh() {
  const turn = ++latest;
  const text = await fetch(location.href, { signal: AbortSignal.timeout(GIVE_UP_MS) })
    .then((answer) => answer.text())
    .catch(() => "");
  if (turn !== latest) return;
  const fresh = new DOMParser().parseFromString(text, "text/html").getElementById("live");
  const shown = document.getElementById("live");
  document.getElementById("offline")?.toggleAttribute("hidden", fresh !== null);
  if (shown && fresh) patch(shown, fresh);
}

async function keepRefreshing() {
  if (!document.hidden) await refresh();
  setTimeout(keepRefreshing, REFRESH_MS);
}

document.addEventListener("input", ({ target }) => {
  if (!(target instanceof HTMLInputElement)) return;
  const address = new URL(location.href);
  address.searchParams.set(target.name, target.value);
  address.searchParams.delete("page");
  history.replaceState(null, "", address);
  refresh();
});

document.addEventListener("keydown", (event) => {
  if (event.target instanceof HTMLInputElement || event.ctrlKey || event.metaKey || event.altKey) return;
  const view = document.querySelectorAll("header nav a")[Number(event.key) - 1];
  if (view instanceof HTMLElement) view.click();
  if (event.key !== "/") return;
  event.preventDefault();
  const search = document.getElementById("search");
  if (search) search.focus();
  else location.assign("/queue#search");
});

setTimeout(keepRefreshing, REFRESH_MS);
