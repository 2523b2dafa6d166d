"""The explorer's controls, which browser/explorer.js fills and shows."""

MARKUP = """
<noscript><p class=note>Scripts are off, so the pictures below are fixed.</p></noscript>
<section id=explorer hidden>
<div class=panel>
  <div class=choices>
    <label>Field <select id=field></select></label>
    <label>Run <select id=run></select></label>
    <label class=tick><input type=checkbox id=logarithmic> Log scale</label>
  </div>
  <div id=player>
    <button type=button id=play>Play</button>
    <input type="range" id=time min=0 step=1 aria-label=Time>
    <output id=date for=time aria-live=off></output>
  </div>
  <div id=stage>
    <div id=view tabindex=0 role=application aria-label=Map aria-describedby=help></div>
    <div id=zoom>
      <button type=button id=zoom-in aria-label="Zoom in">+</button>
      <button type=button id=zoom-out aria-label="Zoom out">−</button>
      <button type=button id=zoom-reset aria-label="Show the whole map">⌂</button>
    </div>
    <div id=readout role=status></div>
  </div>
  <div id=legend></div>
  <p id=notes class=note></p>
</div>
<div class=panel id=details>
  <div class=choices>
    <label>District <select id=place></select></label>
    <label>Time series <select id=measure></select></label>
  </div>
  <h3 id=place-name></h3>
  <div id=series></div>
  <ul id=key></ul>
  <p id=values-date class=note></p>
  <dl id=values></dl>
</div>
<p id=help class=note>Point or tap for a value. Click a <span id=clicked>district</span> for its
results. Drag to move, and pinch or use Ctrl and the wheel to zoom. With a keyboard, the arrows
move the pointer, Enter chooses, + and − zoom, and Shift with an arrow moves the view.</p>
</section>
"""
