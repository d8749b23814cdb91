/** How a run is named from outside. */

/** A run: by its id, or by the name of its workflow and its key. */
export type Target = string | { readonly workflow: string; readonly key: string | number }

/** A target as a message names it. */
export const describeTarget = (to: Target): string =>
  typeof to === "string"
    ? `run ${JSON.stringify(to)}`
    : `run of ${JSON.stringify(to.workflow)} with the key ${JSON.stringify(to.key)}`
