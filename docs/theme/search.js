// The search page. It lists the sections that hold every word of the query, and needs no server.

const results = document.getElementById("mkdocs-search-results");
const input = document.getElementById("mkdocs-search-query");

/** Return how well a section matches: 0 if it lacks a word. A word in the title counts most. */
function score(section, words) {
  const [title, text] = [section.title.toLowerCase(), section.text.toLowerCase()];
  const counts = words.map((word) => 10 * title.includes(word) + Math.min(text.split(word).length - 1, 9));
  return Math.min(...counts);
}

/** Return a section's link, and its text around the first word. */
function article(section, page, word) {
  const start = Math.max(section.text.toLowerCase().indexOf(word) - 80, 0);
  const [found, heading, link, excerpt] = ["article", "h3", "a", "p"].map((tag) => document.createElement(tag));
  link.href = section.location;
  link.textContent = section.title === page ? page : `${page}: ${section.title}`;
  excerpt.textContent = `${start ? "…" : ""}${section.text.slice(start, start + 240)}…`;
  heading.append(link);
  found.append(heading, excerpt);
  return found;
}

/** The index calls this. It has an entry for each whole page, and one for each of its sections.
 * Pages of source code are left out. */
function startSearch({ docs }) {
  const titles = Object.fromEntries(docs.map((entry) => [entry.location, entry.title]));
  const sections = docs.filter(({ location }) => location.includes("#") && !location.startsWith("source/"));
  input.oninput = () => {
    const words = input.value.toLowerCase().match(/\S+/g) ?? [];
    const found = sections
      .filter((section) => words.length && score(section, words))
      .sort((a, b) => score(b, words) - score(a, words))
      .map((section) => article(section, titles[section.location.split("#")[0]], words[0]));
    results.replaceChildren(...(found.length ? found : [results.dataset.noResultsText]));
  };
  input.value = new URLSearchParams(location.search).get("q") ?? "";
  input.oninput();
}

if (results) {
  document.head.append(Object.assign(document.createElement("script"), { src: "search/search_index.js" }));
}
