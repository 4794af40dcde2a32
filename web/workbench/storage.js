// What outlives a reload but not the tab. Storage may be full or forbidden; the page works without it.

/** Behind a path prefix, several services can share one origin. */
const PREFIX = `sklar:${location.pathname}:`;

/** @param {string} name */
export function recall(name) {
  try {
    return sessionStorage.getItem(PREFIX + name);
  } catch {
    return null;
  }
}

/**
 * @param {string} name
 * @param {string | null} value
 */
export function remember(name, value) {
  try {
    sessionStorage.removeItem(PREFIX + name);
    if (value !== null) sessionStorage.setItem(PREFIX + name, value);
  } catch {
    // Only a reload will miss it.
  }
}
