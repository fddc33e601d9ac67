<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
<model id="all_of_it_more" name='all &lt;of&gt; "it" &amp; more' substanceUnits="item" extentUnits="item">
<annotation><desChem:model xmlns:desChem="urn:des-chem:model" version="1" essential="true" sha256="7558d3a771380784f65ceb1702335abc8ec983e221a657bc20598a9b6260ca06">{"name":"all &lt;of&gt; \"it\" &amp; more","volume":2.0,"tolerance":1e-09,"species":{"G":0,"M":2,"P":["mul",2.0,"n"],"I":3,"huge":4611686018427387905,"cell.1.\u03b1":30,"cell.1.\u03b2":0},"parameters":{"n":5.0,"k":["div","n",7.0],"t":0.25,"never":["number","inf"]},"observables":{"total":["add","M","P",["gt","G",0.0],["mod","time",2.0]]},"tables":{"light":{"times":[0.0,2.0,5.0],"values":[1.0,3.0,0.5],"interpolation":"linear","period":6.0},"shift":{"times":[1.0,4.0],"values":[2.0,1.0],"interpolation":"step","period":null}},"ages":{"I":[0.0,0.5,1.0]},"reactions":[{"name":"cell.1.2 \u03b1 -&gt; \u03b2","equation":"2 cell.1.\u03b1 -&gt; cell.1.\u03b2","rate":0.03333333333333333,"volume":["add",1.0,["div",["time"],50.0]]},{"name":"cell.1.\u03b2 -&gt; 2 \u03b1","equation":"cell.1.\u03b2 -&gt; 2 cell.1.\u03b1","rate":0.4,"volume":["add",1.0,["div",["time"],50.0]]},{"name":"0 -&gt; G + M","equation":"0 -&gt; G + M","rate":["mul","k","light"],"stages":[[1.0,"G"],[{"clock":"Gamma","memory":"resume","mean":1.0,"shape":2.0},"M"]],"in_flight":[[],[0.3]]},{"name":"make","equation":"M -&gt; M + P","rate":1.0,"delay":{"clock":"FromScipy","memory":"resume","mean":null,"distribution":{"name":"gamma","args":[2],"keywords":{"scale":0.4}}},"in_flight":[[0.1,0.2]]},{"name":"P -&gt; 0","equation":"P -&gt; 0","rate":"t","delay":["div",["call","shift","time"],4.0],"consume":"completion","on_shortage":"skip"},{"name":"M","equation":"M -&gt; 0","propensity":["div",["pow","M",2.0],["add",1.0,"M"]],"clock":{"clock":"Weibull","memory":"restart","mean":1.0,"shape":2.0}},{"name":"arrive","equation":"0 -&gt; I","rate":0.5,"clock":{"clock":"Empirical","memory":"resume","mean":2.0,"samples":[1.0,2.0,4.0]}},{"name":"recover","equation":"I -&gt; 0","lifetime":{"clock":"FromScipy","memory":"resume","mean":null,"distribution":{"name":"lognorm","args":[],"keywords":{"s":0.5,"scale":2}}}},{"name":"I -&gt; G","equation":"I -&gt; G","lifetime":{"clock":"Deterministic","memory":"resume","mean":3.0}},{"name":"G -&gt; 0","equation":"G -&gt; 0","rate":0.3,"clock":{"clock":"Replay","memory":"resume","gaps":[0.5,1.5]}},{"name":"G -&gt; P","equation":"G -&gt; P","rate":0.1,"clock":{"clock":"FromScipy","memory":"resume","mean":1.0,"distribution":{"name":"uniform","args":[0,3],"keywords":{}}},"delay":{"clock":"LogNormal","memory":"resume","mean":1.0,"sigma":0.3}}],"triggers":[{"name":"P &gt; 11","condition":["gt","P",11.0],"assign":[["P",["add","P",-5.0]]],"delay":{"clock":"Exponential","memory":"resume","mean":0.5},"priority":"M","stop":false,"fire_at_start":true,"persistent":true,"values_at":"trigger"},{"name":"seen","condition":"M","assign":[["k",["add","k",0.01]]],"delay":0.1,"stop":false,"fire_at_start":false,"persistent":false,"values_at":"execution"},{"name":"end","condition":["ge","time",18.0],"assign":[],"stop":true,"fire_at_start":true,"persistent":true,"values_at":"execution"}]}</desChem:model></annotation>
<listOfFunctionDefinitions>
  <functionDefinition id="light_at"><math xmlns="http://www.w3.org/1998/Math/MathML"><lambda><bvar><ci>x</ci></bvar><piecewise><piece><apply><plus/><cn>1</cn><apply><times/><cn>0</cn><apply><plus/><apply><abs/><apply><plus/><ci>x</ci><cn>0</cn><apply><minus/><apply><times/><cn>6</cn><apply><floor/><apply><divide/><apply><plus/><ci>x</ci><cn>0</cn></apply><cn>6</cn></apply></apply></apply></apply></apply></apply><cn>0</cn><cn>0</cn></apply></apply></apply><apply><lt/><apply><plus/><apply><abs/><apply><plus/><ci>x</ci><cn>0</cn><apply><minus/><apply><times/><cn>6</cn><apply><floor/><apply><divide/><apply><plus/><ci>x</ci><cn>0</cn></apply><cn>6</cn></apply></apply></apply></apply></apply></apply><cn>0</cn></apply><cn>0</cn></apply></piece><piece><apply><plus/><cn>1</cn><apply><times/><cn>1</cn><apply><plus/><apply><abs/><apply><plus/><ci>x</ci><cn>0</cn><apply><minus/><apply><times/><cn>6</cn><apply><floor/><apply><divide/><apply><plus/><ci>x</ci><cn>0</cn></apply><cn>6</cn></apply></apply></apply></apply></apply></apply><cn>0</cn><cn>0</cn></apply></apply></apply><apply><lt/><apply><plus/><apply><abs/><apply><plus/><ci>x</ci><cn>0</cn><apply><minus/><apply><times/><cn>6</cn><apply><floor/><apply><divide/><apply><plus/><ci>x</ci><cn>0</cn></apply><cn>6</cn></apply></apply></apply></apply></apply></apply><cn>0</cn></apply><cn>2</cn></apply></piece><piece><apply><plus/><cn>3</cn><apply><times/><cn>-0.8333333333333334</cn><apply><plus/><apply><abs/><apply><plus/><ci>x</ci><cn>0</cn><apply><minus/><apply><times/><cn>6</cn><apply><floor/><apply><divide/><apply><plus/><ci>x</ci><cn>0</cn></apply><cn>6</cn></apply></apply></apply></apply></apply></apply><cn>0</cn><cn>-2</cn></apply></apply></apply><apply><lt/><apply><plus/><apply><abs/><apply><plus/><ci>x</ci><cn>0</cn><apply><minus/><apply><times/><cn>6</cn><apply><floor/><apply><divide/><apply><plus/><ci>x</ci><cn>0</cn></apply><cn>6</cn></apply></apply></apply></apply></apply></apply><cn>0</cn></apply><cn>5</cn></apply></piece><piece><apply><plus/><cn>0.5</cn><apply><times/><cn>0.5</cn><apply><plus/><apply><abs/><apply><plus/><ci>x</ci><cn>0</cn><apply><minus/><apply><times/><cn>6</cn><apply><floor/><apply><divide/><apply><plus/><ci>x</ci><cn>0</cn></apply><cn>6</cn></apply></apply></apply></apply></apply></apply><cn>0</cn><cn>-5</cn></apply></apply></apply><apply><lt/><apply><plus/><apply><abs/><apply><plus/><ci>x</ci><cn>0</cn><apply><minus/><apply><times/><cn>6</cn><apply><floor/><apply><divide/><apply><plus/><ci>x</ci><cn>0</cn></apply><cn>6</cn></apply></apply></apply></apply></apply></apply><cn>0</cn></apply><cn>6</cn></apply></piece><otherwise><apply><plus/><cn>1</cn><apply><times/><cn>0</cn><apply><plus/><apply><abs/><apply><plus/><ci>x</ci><cn>0</cn><apply><minus/><apply><times/><cn>6</cn><apply><floor/><apply><divide/><apply><plus/><ci>x</ci><cn>0</cn></apply><cn>6</cn></apply></apply></apply></apply></apply></apply><cn>0</cn><cn>-6</cn></apply></apply></apply></otherwise></piecewise></lambda></math></functionDefinition>
  <functionDefinition id="shift_at"><math xmlns="http://www.w3.org/1998/Math/MathML"><lambda><bvar><ci>x</ci></bvar><piecewise><piece><cn>2</cn><apply><lt/><ci>x</ci><cn>1</cn></apply></piece><piece><cn>2</cn><apply><lt/><ci>x</ci><cn>4</cn></apply></piece><otherwise><cn>1</cn></otherwise></piecewise></lambda></math></functionDefinition>
</listOfFunctionDefinitions>
<listOfCompartments>
  <compartment id="default_compartment" spatialDimensions="3" size="1" constant="true"/>
</listOfCompartments>
<listOfSpecies>
  <species id="G" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
  <species id="M" compartment="default_compartment" initialAmount="2" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
  <species id="P" compartment="default_compartment" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
  <species id="I" compartment="default_compartment" initialAmount="3" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
  <species id="huge" compartment="default_compartment" initialAmount="4611686018427387905" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
  <species id="cell_1_alpha" name="cell.1.α" compartment="default_compartment" initialAmount="30" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
  <species id="cell_1_beta" name="cell.1.β" compartment="default_compartment" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
</listOfSpecies>
<listOfParameters>
  <parameter id="n" value="5" constant="true"/>
  <parameter id="k" constant="false"/>
  <parameter id="t" value="0.25" constant="true"/>
  <parameter id="never" value="INF" constant="true"/>
  <parameter id="total" constant="false"/>
  <parameter id="light" constant="false"/>
  <parameter id="shift" constant="false"/>
</listOfParameters>
<listOfInitialAssignments>
  <initialAssignment symbol="P"><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><cn>2</cn><ci>n</ci></apply></math></initialAssignment>
  <initialAssignment symbol="k"><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><ci>n</ci><cn>7</cn></apply></math></initialAssignment>
</listOfInitialAssignments>
<listOfRules>
  <assignmentRule variable="total"><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><plus/><ci>M</ci><ci>P</ci><piecewise><piece><cn>1</cn><apply><gt/><ci>G</ci><cn>0</cn></apply></piece><otherwise><cn>0</cn></otherwise></piecewise><apply><abs/><apply><minus/><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol><apply><times/><cn>2</cn><apply><floor/><apply><divide/><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol><cn>2</cn></apply></apply></apply></apply></apply></apply></math></assignmentRule>
  <assignmentRule variable="light"><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><ci>light_at</ci><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol></apply></math></assignmentRule>
  <assignmentRule variable="shift"><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><ci>shift_at</ci><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol></apply></math></assignmentRule>
</listOfRules>
<listOfReactions>
  <reaction id="cell_1_2_alpha_to_beta" name="cell.1.2 α -&gt; β" reversible="false">
    <listOfReactants>
      <speciesReference species="cell_1_alpha" stoichiometry="2" constant="true"/>
    </listOfReactants>
    <listOfProducts>
      <speciesReference species="cell_1_beta" stoichiometry="1" constant="true"/>
    </listOfProducts>
    <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><apply><times/><cn>0.03333333333333333</cn><ci>cell_1_alpha</ci><apply><divide/><apply><minus/><ci>cell_1_alpha</ci><cn>1</cn></apply><cn>2</cn></apply></apply><apply><plus/><cn>1</cn><apply><divide/><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol><cn>50</cn></apply></apply></apply></math></kineticLaw>
  </reaction>
  <reaction id="cell_1_beta_to_2_alpha" name="cell.1.β -&gt; 2 α" reversible="false">
    <listOfReactants>
      <speciesReference species="cell_1_beta" stoichiometry="1" constant="true"/>
    </listOfReactants>
    <listOfProducts>
      <speciesReference species="cell_1_alpha" stoichiometry="2" constant="true"/>
    </listOfProducts>
    <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><cn>0.4</cn><ci>cell_1_beta</ci></apply></math></kineticLaw>
  </reaction>
  <reaction id="_0_to_G_M" name="0 -&gt; G + M" reversible="false">
    <listOfProducts>
      <speciesReference species="G" stoichiometry="1" constant="true"/>
      <speciesReference species="M" stoichiometry="1" constant="true"/>
    </listOfProducts>
    <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>k</ci><ci>light</ci><cn>2</cn></apply></math></kineticLaw>
  </reaction>
  <reaction id="make" reversible="false">
    <listOfReactants>
      <speciesReference species="M" stoichiometry="1" constant="true"/>
    </listOfReactants>
    <listOfProducts>
      <speciesReference species="M" stoichiometry="1" constant="true"/>
      <speciesReference species="P" stoichiometry="1" constant="true"/>
    </listOfProducts>
    <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><cn>1</cn><ci>M</ci></apply></math></kineticLaw>
  </reaction>
  <reaction id="P_to_0" name="P -&gt; 0" reversible="false">
    <listOfReactants>
      <speciesReference species="P" stoichiometry="1" constant="true"/>
    </listOfReactants>
    <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>t</ci><ci>P</ci></apply></math></kineticLaw>
  </reaction>
  <reaction id="M_2" name="M" reversible="false">
    <listOfReactants>
      <speciesReference species="M" stoichiometry="1" constant="true"/>
    </listOfReactants>
    <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><apply><power/><ci>M</ci><cn>2</cn></apply><apply><plus/><cn>1</cn><ci>M</ci></apply></apply></math></kineticLaw>
  </reaction>
  <reaction id="arrive" reversible="false">
    <listOfProducts>
      <speciesReference species="I" stoichiometry="1" constant="true"/>
    </listOfProducts>
    <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><apply><times/><cn>0.5</cn><cn>2</cn></apply><cn>2</cn></apply></math></kineticLaw>
  </reaction>
  <reaction id="recover" reversible="false">
    <listOfReactants>
      <speciesReference species="I" stoichiometry="1" constant="true"/>
    </listOfReactants>
    <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><ci>I</ci><cn>2.2662969061336526</cn></apply></math></kineticLaw>
  </reaction>
  <reaction id="I_to_G" name="I -&gt; G" reversible="false">
    <listOfReactants>
      <speciesReference species="I" stoichiometry="1" constant="true"/>
    </listOfReactants>
    <listOfProducts>
      <speciesReference species="G" stoichiometry="1" constant="true"/>
    </listOfProducts>
    <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><ci>I</ci><cn>3</cn></apply></math></kineticLaw>
  </reaction>
  <reaction id="G_to_0" name="G -&gt; 0" reversible="false">
    <listOfReactants>
      <speciesReference species="G" stoichiometry="1" constant="true"/>
    </listOfReactants>
    <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><cn>0.3</cn><ci>G</ci></apply></math></kineticLaw>
  </reaction>
  <reaction id="G_to_P" name="G -&gt; P" reversible="false">
    <listOfReactants>
      <speciesReference species="G" stoichiometry="1" constant="true"/>
    </listOfReactants>
    <listOfProducts>
      <speciesReference species="P" stoichiometry="1" constant="true"/>
    </listOfProducts>
    <kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><cn>0.1</cn><ci>G</ci></apply></math></kineticLaw>
  </reaction>
</listOfReactions>
<listOfEvents>
  <event id="P_11" name="P &gt; 11" useValuesFromTriggerTime="true">
    <trigger initialValue="false" persistent="true"><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><gt/><ci>P</ci><cn>11</cn></apply></math></trigger>
    <priority><math xmlns="http://www.w3.org/1998/Math/MathML"><ci>M</ci></math></priority>
    <delay><math xmlns="http://www.w3.org/1998/Math/MathML"><cn>0.5</cn></math></delay>
    <listOfEventAssignments>
      <eventAssignment variable="P"><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><minus/><ci>P</ci><cn>5</cn></apply></math></eventAssignment>
    </listOfEventAssignments>
  </event>
  <event id="seen" useValuesFromTriggerTime="false">
    <trigger initialValue="true" persistent="false"><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><neq/><ci>M</ci><cn>0</cn></apply></math></trigger>
    <delay><math xmlns="http://www.w3.org/1998/Math/MathML"><cn>0.1</cn></math></delay>
    <listOfEventAssignments>
      <eventAssignment variable="k"><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><plus/><ci>k</ci><cn>0.01</cn></apply></math></eventAssignment>
    </listOfEventAssignments>
  </event>
  <event id="end" useValuesFromTriggerTime="false">
    <trigger initialValue="false" persistent="true"><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><geq/><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol><cn>18</cn></apply></math></trigger>
  </event>
</listOfEvents>
</model>
</sbml>
