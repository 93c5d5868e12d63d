// Redraws the page while the demo's traffic plays.

const REDRAW_MILLISECONDS = 600;
let playing = false;

function showState(message) {
  const form = document.querySelector("form.demo");
  if (!form) return;
  form.querySelector(".primary").textContent = playing ? "Playing…" : "Play more traffic";
  // `disabled` would drop the keyboard's focus.
  for (const button of form.querySelectorAll("button")) button.ariaDisabled = playing;
  if (message) form.querySelector("p").textContent = message;
}

async function pageOf(response) {
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!response.ok) throw new Error(page.querySelector("#detail")?.textContent ?? page.title);
  return page;
}

async function redraw() {
  const page = await pageOf(await fetch(location.href));
  const focused = document.activeElement;
  if (focused.matches("input")) return; // somebody is typing
  document.title = page.title;
  document.body.replaceWith(page.body); // its links are relative to this address
  document.getElementById(focused.id)?.focus({ preventScroll: true });
  showState();
}

async function play(form, button) {
  const body = new URLSearchParams(new FormData(form, button));
  const [action, watched] = [form.action, new URL(form.dataset.watch, location)];
  if (location.pathname !== watched.pathname) {
    history.pushState(null, "", watched);
    addEventListener("popstate", () => location.reload());
  }
  playing = true;
  showState();
  let failure;
  fetch(action, { method: "POST", body })
    .then(pageOf)
    .catch((error) => (failure = error))
    .finally(() => (playing = false));
  try {
    let last;
    do {
      await new Promise((resolve) => setTimeout(resolve, REDRAW_MILLISECONDS));
      last = !playing;
      await redraw();
    } while (!last);
  } catch (error) {
    failure = error;
    playing = false;
  }
  showState(failure && `The traffic stopped: ${failure.message}`);
}

document.addEventListener("submit", (event) => {
  if (!event.target.matches("form.demo")) return;
  event.preventDefault();
  if (!playing) play(event.target, event.submitter);
});
