"""From a result to what people take away: tables, sentences, a report and a saved analysis."""
