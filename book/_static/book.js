// Small repairs to the theme, so that the book works from file:// and by keyboard.
"use strict";

// Search would fetch every matching page for an excerpt, which file:// forbids.
if (location.protocol === "file:") DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = false;

// A link may point at a figure inside a folded solution.
function revealTarget() {
  const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
  const box = target?.closest(".toggle-hidden");
  if (!box) return;
  box.querySelector(".admonition-title").click();
  target.scrollIntoView();
}
addEventListener("load", revealTarget);
addEventListener("hashchange", revealTarget);
