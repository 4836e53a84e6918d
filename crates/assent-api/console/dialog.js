// A dangerous step, which shows its effect before it can be taken.

import { h, notice, show } from "./dom.js";
import { capital } from "./words.js";

/**
 * `effect(values)` gives what would happen, and `run(values)` makes it so. Both get the values of the `fields`, and
 * the step can be confirmed only for the very values whose effect is on show.
 */
export function openStep({ title, fields = [], effect, confirm, run, done }) {
  const [outcome, buttons] = [h("div.effect", { "aria-live": "polite" }), h("p.buttons")];
  const form = h("form", { onsubmit: look, oninput: reset }, h("h2", title), fields, outcome, buttons);
  const dialog = h("dialog.card", { "aria-label": title }, form);
  const close = (label) =>
    h("button.quiet", { type: "button", "data-key": label, onclick: () => dialog.close() }, label);
  const failure = (error) => notice(`${capital(error.message)}.`, "bad");
  let turn = 0;

  function reset() {
    turn += 1;
    show(outcome);
    show(buttons, close("Close"), h("button", { "data-key": "look" }, "Show the effect"));
  }

  async function look(event) {
    event?.preventDefault();
    reset();
    const [own, values] = [turn, Object.fromEntries(new FormData(form))];
    show(outcome, h("p.muted", "Working out the effect…"));
    const content = await effect(values).catch((error) => error);
    if (own !== turn) return;
    if (content instanceof Error) return show(outcome, failure(content));
    show(outcome, content);
    show(
      buttons,
      close("Close"),
      h("button.danger", { type: "button", "data-key": "run", onclick: () => take(values) }, confirm),
    );
  }

  async function take(values) {
    form.inert = true;
    const error = await run(values).then(
      () => null,
      (error) => error,
    );
    form.inert = false;
    if (error) {
      reset();
      show(outcome, failure(error), h("p.muted", "It may or may not be recorded. Taking the step again does no harm."));
    } else {
      show(form, h("h2", title), notice(done, "good"), h("p.buttons", close("Done")));
    }
  }

  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  if (fields.length) reset();
  else look();
}

export const stepButton = (label, step) =>
  h("button.quiet", { type: "button", "data-key": label, onclick: () => openStep(step) }, label);

/** Names in a sentence. */
export const listed = (names, none) =>
  names.length
    ? names
        .slice(0, 20)
        .map((name, index) => [index > 0 && ", ", h("bdi", name)])
        .concat(names.length > 20 && " and more")
    : none;
