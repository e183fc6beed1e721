// Asking the review's server. Every request names its tab, so that each tab undoes only its own changes.

import { address } from "./common.js";

// The name lies in the tab's storage only during a reload. So a duplicate of this tab gets a name of its own.
const tab = sessionStorage.getItem("tab") ?? String(Math.random());
sessionStorage.removeItem("tab");
addEventListener("pagehide", () => sessionStorage.setItem("tab", tab));

export async function get(path, query = {}, options = {}) {
  const response = await fetch(address(path, { ...query, tab }), options);
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export const post = (path, body = {}) => get(path, {}, { method: "POST", body: JSON.stringify({ ...body, tab }) });
