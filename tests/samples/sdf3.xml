<?xml version='1.0' encoding='utf-8'?>
<sdf3 type="csdf" version="1.0">
  <applicationGraph name="smoother">
    <csdf name="smoother" type="smoother">
      <actor name="z" type="z">
        <port name="inp" type="in" rate="0,1" />
        <port name="out" type="out" rate="1,0" />
      </actor>
      <actor name="gain" type="gain">
        <port name="inp" type="in" rate="1" />
        <port name="out" type="out" rate="1" />
        <port name="turn" type="out" rate="1" />
        <port name="turn_" type="in" rate="1" />
      </actor>
      <actor name="gain_2" type="gain_2">
        <port name="inp" type="in" rate="1" />
        <port name="out" type="out" rate="1" />
        <port name="turn" type="out" rate="1" />
        <port name="turn_" type="in" rate="1" />
      </actor>
      <actor name="sum" type="sum">
        <port name="out" type="out" rate="1" />
        <port name="in0" type="in" rate="1" />
        <port name="in1" type="in" rate="1" />
        <port name="out_" type="out" rate="1" />
        <port name="turn" type="out" rate="1" />
        <port name="turn_" type="in" rate="1" />
      </actor>
      <actor name="u" type="u">
        <port name="u" type="out" rate="1" />
      </actor>
      <actor name="y" type="y">
        <port name="y" type="in" rate="1" />
      </actor>
      <channel name="channel6" srcActor="sum" srcPort="out" dstActor="z" dstPort="inp" initialTokens="0" />
      <channel name="channel7" srcActor="u" srcPort="u" dstActor="gain" dstPort="inp" initialTokens="0" />
      <channel name="channel8" srcActor="z" srcPort="out" dstActor="gain_2" dstPort="inp" initialTokens="0" />
      <channel name="channel9" srcActor="gain" srcPort="out" dstActor="sum" dstPort="in0" initialTokens="0" />
      <channel name="channel10" srcActor="gain_2" srcPort="out" dstActor="sum" dstPort="in1" initialTokens="0" />
      <channel name="channel11" srcActor="sum" srcPort="out_" dstActor="y" dstPort="y" initialTokens="0" />
      <channel name="channel12" srcActor="gain" srcPort="turn" dstActor="gain" dstPort="turn_" initialTokens="1" />
      <channel name="channel13" srcActor="gain_2" srcPort="turn" dstActor="gain_2" dstPort="turn_" initialTokens="1" />
      <channel name="channel14" srcActor="sum" srcPort="turn" dstActor="sum" dstPort="turn_" initialTokens="1" />
    </csdf>
    <csdfProperties>
      <actorProperties actor="z">
        <processor type="default" default="true">
          <executionTime time="0,0" />
        </processor>
      </actorProperties>
      <actorProperties actor="gain">
        <processor type="default" default="true">
          <executionTime time="1" />
        </processor>
      </actorProperties>
      <actorProperties actor="gain_2">
        <processor type="default" default="true">
          <executionTime time="1" />
        </processor>
      </actorProperties>
      <actorProperties actor="sum">
        <processor type="default" default="true">
          <executionTime time="1" />
        </processor>
      </actorProperties>
      <actorProperties actor="u">
        <processor type="default" default="true">
          <executionTime time="0" />
        </processor>
      </actorProperties>
      <actorProperties actor="y">
        <processor type="default" default="true">
          <executionTime time="0" />
        </processor>
      </actorProperties>
    </csdfProperties>
  </applicationGraph>
</sdf3>
