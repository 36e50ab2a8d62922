<?xml version="1.0"?>
<scenario name="a controlling function that calls a user of the IWF (TR 24.883 111.1.1.3.2)">
  {{$iwf := "sip:iwf@mcptt.example.org"}}{{with .IWF}}
  <send retrans="500"><![CDATA[
    INVITE {{$iwf}} SIP/2.0
    {{template "via"}}
    From: <{{$.Identity}}>;tag=sipp
    To: <{{$iwf}}>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:focus-1@[local_ip]:[local_port]>;+g.3gpp.mcptt;{{template "icsi"}}{{if not .NoFocus}};isfocus{{end}}
    Supported: timer, tdialog, norefersub
    P-Asserted-Identity: <{{$.Identity}}>
    Session-Expires: 1800
    {{or .Mode "Answer-Mode: Auto"}}
    Content-Type: multipart/mixed;boundary=next
    Content-Length: [len]

    --next
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    {{- if .Key}}
    a=key-mgmt:mikey {{.Key}}
    {{- end}}
    m=audio {{$.Speech}} RTP/AVP 105
    i=speech
    a=rtpmap:105 {{or .Codec "opus/48000/2"}}
    {{- if not .Duplex}}
    m=application {{$.Floor}} udp MCPTT
    a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_floor_ssrc=1234
    {{- end}}

    --next
    {{template "info"}}
    <session-type>{{or .Kind "private"}}</session-type>
    {{template "request-uri" (printf "sip:%s@mcptt.example.org" (or .Callee "yard"))}}
    <mcptt-calling-user-id type="Normal"><mcpttURI>sip:{{or .Caller "alice"}}@mcptt.example.org</mcpttURI></mcptt-calling-user-id>
    {{- if .Emergency}}
    <emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>
    {{- end}}
    {{template "/info"}}
    --next--
  ]]></send>
  <recv response="100" optional="true"/>
  {{if .Rings}}<recv response="180"><action>{{template "has-tags"}}</action></recv>{{end}}

  {{if .Status}}
  <recv response="{{.Status}}"><action>
      {{range .Says}}{{line .}}{{end}}
  </action></recv>
  <Reference variables="seen"/>
  {{template "refused" $iwf}}
  {{else if $.Cancels}}
  {{template "cancel" $iwf}}
  {{else}}
  {{/* TS 24.379 §6.3.2.2.4.2 and §6.3.2.2.2.1 */}}
  <recv response="200" rrs="true"><action>
      {{field "Require" "timer"}}
      {{field "Session-Expires" "1800;refresher=uas"}}
      {{template "has-tags"}}
      {{field "Contact" "<sip:session-[0-9a-f]+@"}}
      {{field "Supported" "tdialog"}}
      {{field "P-Asserted-Identity" "<sip:u1009@mcptt.example.org>"}}
      {{template "read-sdp"}}
      {{body "m=audio [0-9]+ RTP/AVP 105[[:space:]]" "mc_queueing" "mc_priority=5"}}
      {{template "remember" "To"}}
  </action></recv>
  <Reference variables="format,attributes"/>
  {{template "ack"}}
  {{if $.HangsUp}}{{template "leave" $}}{{else}}
  <recv request="BYE"><action>{{line "^BYE sip:focus-1@"}}</action></recv>
  {{template "ok"}}
  <Reference variables="remote,target"/>
  {{end}}
  {{end}}{{end}}
</scenario>
