// What both views use. Text only ever enters the page as text nodes, never as HTML.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// The last request that failed, which the alerts show for a while.
export const failure = { text: "", until: 0 };

export async function call(method, path, body) {
  const response = await fetch(`api/${path}`, { method, body: body && JSON.stringify(body) });
  const result = await response.json();
  if (!response.ok) throw new Error(result.error);
  return result;
}

// A handler that disables its button while it works, and reports a failure.
export const action = (work) => async (event) => {
  event.preventDefault();
  const button = event.submitter ?? event.currentTarget;
  button.disabled = true;
  failure.until = 0;
  try {
    await work(event);
  } catch (error) {
    Object.assign(failure, { text: error.message, until: Date.now() + 10000 });
  } finally {
    button.disabled = false;
  }
};

// Rebuilds a part only when its data has changed, so that taps and scrolling are not lost.
export function render(parent, data, build) {
  const key = JSON.stringify(data);
  if (parent.shown !== key) parent.replaceChildren(...build(data));
  parent.shown = key;
}
