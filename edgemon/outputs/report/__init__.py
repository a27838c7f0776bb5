"""The report: static pages with an overview of the bridge, and a page for each recent record.

1. `site` loads what the database holds, and asks for each page.
2. `overview` and `record_page` each build an `output.Page`: the values for a template, and the figures. `state` words
   the overview's headline.
3. The figures come from `mode_plots` and `health_plots` (over time), `record_plots` (one identification),
   `shape_plots` and `damage_plots`. They share the helpers in `style`, and `timeline` bins long histories for them.
4. `output` fills in a template from `templates/`, and writes it with the scripts that it needs.
5. In the browser, `static/report.js` draws the figures with Plotly.

To add a figure, put it in the page's `figures` under an id, and call the template's `plot` macro with that id.
"""
