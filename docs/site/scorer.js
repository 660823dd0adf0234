// The weights of Sphinx's search. The manual comes before listings and pages about the project.
var Scorer = {
  score: ([page, , , , score]) =>
    /^(files\/|architecture|contributing|references)/.test(page) ? score / 4 : score,
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
