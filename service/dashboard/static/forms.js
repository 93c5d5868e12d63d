// Copy buttons, and the upload of a log. All other forms work without a script.

document.addEventListener("click", async ({ target }) => {
  if (!target.matches(".copy")) return;
  const code = target.previousElementSibling;
  try {
    await navigator.clipboard.writeText(code.textContent);
    target.textContent = "Copied";
  } catch {
    // There is no clipboard on plain HTTP, except on this machine.
    getSelection().selectAllChildren(code);
    target.textContent = "Selected";
  }
  setTimeout(() => (target.textContent = "Copy"), 2000);
});

const form = document.querySelector("#new");
const chosenFile = () => form.querySelector("#log").files[0];
let reading;

/** The file is the body, and the form is the query. */
async function upload(isFinal) {
  const [file, preview] = [chosenFile(), form.querySelector("#preview")];
  const query = new URLSearchParams(new FormData(form));
  query.set("file", file.name);
  if (isFinal) query.set("create", "yes");
  reading?.abort();
  const { signal } = (reading = new AbortController());
  preview.ariaBusy = true;
  form.querySelector(".primary").disabled = isFinal;
  try {
    const address = `${form.dataset.upload}?${query}`;
    const response = await fetch(address, { method: "POST", body: file, signal });
    if (response.redirected) return location.assign(response.url);
    show(new DOMParser().parseFromString(await response.text(), "text/html"));
  } catch (error) {
    if (signal.aborted) return;
    preview.textContent = `The file could not be sent: ${error.message}`;
  }
  preview.ariaBusy = false;
  form.querySelector(".primary").disabled = false;
}

function show(page) {
  if (!page.querySelector("#new")) throw new Error(page.querySelector("#detail")?.textContent ?? page.title);
  const [focused, wasOpen] = [document.activeElement.id, form.querySelector("#more")?.open];
  for (const id of ["preview", "outcome"]) {
    document.getElementById(id).replaceChildren(...page.getElementById(id).childNodes);
  }
  if (wasOpen) form.querySelector("#more")?.setAttribute("open", "");
  document.getElementById(focused)?.focus({ preventScroll: true });
  document.querySelector("#outcome p")?.scrollIntoView({ block: "center" });
}

form?.addEventListener("change", ({ target }) => {
  if (target.id === "log") {
    reading?.abort();
    form.querySelector("#preview").replaceChildren();
    form.querySelector("#arms").disabled = Boolean(chosenFile());
  }
  if (chosenFile() && target.matches("#log, #goal, #preview *")) upload(false);
});

form?.addEventListener("submit", (event) => {
  if (!chosenFile()) return;
  event.preventDefault();
  upload(true);
});
